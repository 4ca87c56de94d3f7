"""Waveform models, and the templates that are made from them.

`registry` lists the models, and `model` makes any of them, by the kernels in `vectorised` or by LAL.
`templates` ties a bank's rows to their models. `basis`, `snr_rule` and `filters` say how a template's
waveforms are filtered, and `waves` describes the arrays that hold them.
"""
