"""Simulated and recorded strain, as whitened segments."""
