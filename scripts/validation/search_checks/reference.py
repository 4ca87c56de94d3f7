"""The part `reference`: is the fast ln B that of the plain integral?

The events are the population's signals in noise, near the threshold.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from scripts.validation.pass_marks import Mark
from scripts.validation.search_checks.case import Case
from skymax.bank.neighbours import Neighbours
from skymax.physics.network import response
from skymax.physics.parameters import Array
from skymax.physics.randomness import stream
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.reference import log_bayes, loudest_power
from skymax.ranking.preview import preview
from skymax.ranking.snr_series import Chosen, filter_near
from skymax.sensitivity.amplitude_scans import in_noise
from skymax.significance.sampling import with_noise
from skymax.stages.study.ranked import ranked
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

# The reference sums over this many nearest templates. A round draws some, each with some batches of sources.
_NEAREST, _DRAWN, _BATCHES = 4000, 25, 8
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 30
_NEAR, _AGREEMENT = 4.0, 0.2  # in ln B: a candidate from the threshold, and the fast sum from the plain one
_BY_BOUND = 0.1  # of the draws, so that a template which the fast sum overlooks can still be drawn


def _plain(
    bank: Templates, log_rate: Array, chance: Array, event: tuple, rng: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """Yield ever better estimates of the plain ln B, each with its standard error.

    log_rate: (template,), the logarithm of each template's prior rate
    chance: (template,), of drawing each; it affects only the error
    event: the detectors, their grids and their data, as `log_bayes` takes them
    """
    rounds: list[float] = []
    while len(rounds) < _MOST_ROUNDS:
        drawn = np.searchsorted(np.cumsum(chance), (np.arange(_DRAWN) + rng.random()) / _DRAWN)
        rows, times = np.unique(drawn, return_counts=True)
        rates = log_rate[rows] + np.log(times / _DRAWN / chance[rows])
        rounds.append(log_bayes(bank[rows], rates, *event, _BATCHES * times, rng))
        if len(rounds) >= _FEWEST_ROUNDS:
            error = np.std(softmax(rounds), ddof=1) * np.sqrt(len(rounds))
            yield logsumexp(rounds) - np.log(len(rounds)), error


def check(case: Case, count: float) -> dict[str, Any]:
    context, bank, config = case.context, case.templates, case.context.config
    population, scans = case.signals(round(count))
    bayes, bands = ranked(context, case.bank, "bayes", case.prior()).trials.ranking, context.bands()
    assert isinstance(bayes, BayesFactor)
    needed = scans.needed_snr(threshold := case.threshold())
    model = context.model(context.space.models.signal)
    signals, compared = Templates.from_injections(population.injections, model, config.noise.f_lower), []
    responses = np.stack([response(name, population.injections) for name in bands], axis=-1)
    for trial, n in enumerate(cycle(np.flatnonzero(np.isfinite(needed)))):
        rng, source = stream(config.seed, "reference", trial), signals[[n]]
        grids, sets = in_noise(source, responses[:, n], list(bands.values()), rng, Failures(0))
        shares = np.linalg.norm(sets[0], axis=1) ** 2
        rows, matches = Neighbours(context.band(), bank, source).of(
            source, responses[:2, n].T, shares, _NEAREST
        )
        amplitudes, data = with_noise(np.full(len(bands), needed[n])), needed[n] * sets[0] + sets[1]
        look = partial(preview, bank, source, context.band(), grids, data)
        chosen = bayes.choose(rows, (needed[n] * matches) ** 2, config.thresholds.neighbours, look)
        rows, selection = rows[:_NEAREST], (amplitudes, bayes.selection, config.coincidence_windows.max())
        fast, _ = bayes.by_window(filter_near(bank, chosen, grids, sets, *selection), amplitudes)
        if abs(fast - threshold) > _NEAR:
            continue
        every = filter_near(bank, Chosen(rows, np.zeros(len(rows))), grids, sets, *selection)
        whole, share_of_b = bayes.by_window(every, amplitudes)
        share_of_b = np.bincount(every.row, share_of_b, len(bank))[rows]
        bound = np.array([loudest_power(bank[[row]], grids, data) / 2 for row in rows])
        chance = (1 - _BY_BOUND) * share_of_b + _BY_BOUND * softmax(bound + np.log(bayes.prior.share[rows]))
        event = list(bands), grids, data
        for plain, error in _plain(bank[rows], bayes.prior.log_rate[rows], chance, event, rng):
            if abs(abs(fast - plain) - _AGREEMENT) > 3 * error:  # the verdict is clear, either way
                break
        compared.append((fast - plain, error))
        print(
            f"signal {n}: fast {fast:.2f}, unthinned {whole:.2f}, plain {plain:.2f} ± {error:.2f}", flush=True
        )
        if len(compared) == round(count):
            break
    differences, noise = np.transpose(compared)
    return {
        "candidates": len(differences),
        "near": _NEAR,
        "share_within_0.2": np.mean(np.abs(differences) <= _AGREEMENT),
        "mean": np.mean(differences),
        "standard_deviation": np.std(differences),
        "error_of_reference": np.sqrt(np.mean(noise**2)),
        "largest": np.max(np.abs(differences)),
    }


def marks(figures: dict[str, Any]) -> Iterator[Mark]:
    yield Mark("share of candidates within 0.2 of the plain ln B", figures["share_within_0.2"], least=0.95)
    yield Mark.near("mean error in ln B", figures["mean"], 0, within=0.1)
