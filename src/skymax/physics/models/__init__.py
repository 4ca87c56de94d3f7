"""Vectorised versions of the four LAL models that the hot loops use."""
