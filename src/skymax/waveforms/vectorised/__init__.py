"""Kernels for the four LAL models that the hot loops use, all as five harmonics."""
