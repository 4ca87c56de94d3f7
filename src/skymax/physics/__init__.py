"""Parameters, spaces, populations, noise curves, the detector network and the sky-maxed statistic."""
