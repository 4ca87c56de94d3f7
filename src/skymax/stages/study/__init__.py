"""The steps of a *study*, which measures what a precessing bank gains over an aligned one.

Signals (`injections`) get fitting factors (`fitting`). Noise gives false alarms, either counted (`filtering`,
`background`) or predicted (`predicting`), and those give `thresholds`. Both together give the sensitivity
(`averaging`). `comparison_signals` and `comparison` compare searches with other rankings.
"""
