"""The matched filter: groups, the transform, peaks, their refining, χ² and triggers."""
