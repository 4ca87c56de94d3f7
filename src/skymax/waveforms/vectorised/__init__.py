"""Fast kernels for the waveform models that placement and the filter make most often.

`batch` is the way in. `harmonics` describes the form that all the models share, a sum of five harmonics.
"""
