"""Compiling kernels and caching them, SIMD lanes, and fast elementary functions."""
