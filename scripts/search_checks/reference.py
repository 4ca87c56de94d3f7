"""The fast ln B beside the plain integral, for the population's signals in noise, near the threshold."""

from typing import Any

import numpy as np
from case import Case
from scipy.special import softmax

from skymax.bank.neighbours import Neighbours
from skymax.coincidence.bayes_reference import log_bayes, loudest_power
from skymax.coincidence.ringing import ring
from skymax.physics.network import response
from skymax.physics.randomness import stream
from skymax.sensitivity.ladders import in_noise
from skymax.significance.sampling import with_noise
from skymax.stages.ranked import ranked
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

_SOURCES = 150_000
# The reference meets this many of the nearest templates, and samples among them by their true SNRs.
_MET, _INTEGRATED = 4000, 150


def check(case: Case, count: float) -> dict[str, Any]:
    context, bank, config = case.context, case.templates, case.context.config
    population, ladders = case.signals(round(count))
    bayes, bands = ranked(context, case.bank, "bayes", case.prior()).ranking, context.bands()
    needed = ladders.needed_snr(case.sampled("bayes").curve(0.9).threshold(0.01)["snr"])
    model = context.model(context.space.models.signal)
    signals, differences = Templates.from_injections(population.injections, model, config.noise.f_lower), []
    responses = np.stack([response(name, population.injections) for name in bands], axis=-1)
    for n in np.flatnonzero(np.isfinite(needed)):
        rng, source = stream(config.seed, "reference", n), signals[[n]]
        grids, sets = in_noise(source, responses[:, n], list(bands.values()), rng, Failures(0))
        shares = np.linalg.norm(sets[0], axis=1) ** 2
        rows, matches = Neighbours(context.band(), bank, source).of(source, responses[:2, n].T, shares, _MET)
        amplitudes, data = with_noise(np.full(len(bands), needed[n])), needed[n] * sets[0] + sets[1]
        chosen = bayes.choose(rows, (needed[n] * matches) ** 2, config.thresholds.neighbours)
        ringing = ring(
            bank, chosen, grids, sets, amplitudes, bayes.listening, config.coincidence_windows.max()
        )
        rows = rows[:_MET]
        bound = [loudest_power(bank[[row]], grids, data) / 2 for row in rows]
        share = softmax(0.8 * (np.array(bound) + np.log(bayes.prior.share[rows])))
        picked, times = np.unique(
            np.searchsorted(np.cumsum(share), (np.arange(_INTEGRATED) + 0.5) / _INTEGRATED),
            return_counts=True,
        )
        rates = bayes.prior.log_rate[rows[picked]] + np.log(times / _INTEGRATED / share[picked])
        plain = log_bayes(
            bank[rows[picked]], rates, list(bands), grids, data, times * _SOURCES // _INTEGRATED, rng
        )
        differences.append(bayes.by_window(ringing, amplitudes)[0] - plain)
    return {
        "candidates": len(differences),
        "share_within_0.2": np.mean(np.abs(differences) <= 0.2),
        "mean": np.mean(differences),
        "standard_deviation": np.std(differences),
        "largest": np.max(np.abs(differences)),
    }
