"""Proposals, matches, placement, bands and fitting factors."""
