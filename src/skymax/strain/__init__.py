"""From simulated or recorded strain to whitened data that are ready for the matched filter.

`series` defines raw strain, and `whitened` the result. Recorded strain passes through `bad_data` and then
`conditioning`. `sources` hands simulated and recorded data to the filter in one form.
"""
