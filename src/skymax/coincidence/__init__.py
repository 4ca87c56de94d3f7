"""Pairs of detectors' triggers, time slides, rankings and candidates."""
