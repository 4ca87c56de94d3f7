"""Parameters, noise curves, waveforms, and the sky-maxed statistic."""
