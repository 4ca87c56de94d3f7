"""Template banks: placing them, and finding the templates that best match a signal.

- Matches: `sketch` reduces waveforms to a few samples, `store` holds them, and `fast_match` compares them.
  `full_match` gives converged matches, and `reference` is the brute-force check of both.
- Placement: `placement` runs it, and asks `coverage` or `proxy_coverage` whether a proposal is needed.
  `mass_bands` splits the work, `fineness` varies the minimal match, and `slabs` forecasts a bank's size.
- Using a bank: `fitting` gives fitting factors, through `best_template` and `shortlist`. `neighbours` finds
  the templates near an event, and `prior` says how likely each is to find a signal.

Throughout, a detector sees the signal cos κ h+ + sin κ h×, and `kappa` is that angle κ in radians.
"""
