"""Matches, placement, mass bands and fitting factors."""
