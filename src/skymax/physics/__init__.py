"""The physics that all other folders build on: binaries, populations, noise, detectors and the statistic."""
