"""The registry of waveform models, and the ways to make them: kernels, and LAL."""
