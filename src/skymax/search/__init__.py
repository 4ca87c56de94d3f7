"""Noise, filtering, coincidence and background."""
