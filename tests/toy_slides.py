"""A day's slides, as every pair of two detectors' Gaussian singles."""

import numpy as np

from skymax.candidates.thinning import thinned
from skymax.significance.rate_curve import RateCurve


def toy_background(rng, singles, scatter, per_e_fold, rate=1.0, loudest=np.inf):
    """Each pair is worth `rate`. They are thinned by an estimate that is `scatter` from their ranking."""
    power = [rng.exponential(2, rng.poisson(singles)).clip(max=loudest) for _ in range(2)]
    pairs = np.nonzero(np.add.outer(*power) > 8)
    times = np.column_stack([rng.uniform(0, 1e5, len(p))[r] for p, r in zip(power, pairs, strict=True)])
    ranking = power[0][pairs[0]] + power[1][pairs[1]]
    estimate = ranking + rng.normal(0, scatter, len(ranking))
    rows, rates = thinned(estimate, np.full(len(ranking), rate), per_e_fold)
    order = np.argsort(-ranking[rows])
    return RateCurve.of_slides(ranking[rows][order], rates[order], times[rows][order], rate)
