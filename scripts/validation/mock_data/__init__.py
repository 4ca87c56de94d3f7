"""The mock-data test bed: MLGWSC-1's noise and signals, the flaws of real data, and searches of both.

`scripts.validation.mlgwsc` makes and scores the data, and `scripts.validation.check_mock_data` searches it.
A seed fixes the data bit for bit, so the order of the random draws must not change.
"""
