"""Coincidences between detectors' triggers, time slides, and clustering."""
