"""The part `injected`: does a search of files with signals find the volume that a study predicts?

The prediction comes from amplitude scans, which give the SNR that each signal *needs* to pass the threshold.
The search is `skymax search --ranking bayes`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import loguniform, norm

from scripts.validation.pass_marks import Mark
from scripts.validation.ranked_rows import columns
from scripts.validation.search_checks.case import LEAD_S, Case
from skymax.formats.identity import digest
from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.sensitivity.averages import Population
from skymax.sensitivity.comparison import volume_beyond
from skymax.strain.injecting import at_times

_SPACING_S, _FOUND_WITHIN_S = 6, 0.3
# Most signals' SNRs are drawn near the one that they should need, in a Gaussian this wide.
_SNR_WIDTH = 1.6
# This share is drawn evenly in ln SNR from there up. Still louder signals are left out of both volumes.
_LOUD_SHARE, _LOUDEST_SNR = 0.2, 60.0
_SURE_MARGIN = 5.0  # noise moves an SNR by about 1, so a signal this far above its needed SNR must be found


def _centre(needed: np.ndarray) -> np.ndarray:
    """Return the centre of the draws: below the needed SNR, since fainter signals stand for more volume."""
    return np.minimum(needed, 20) - 0.4


def draw_snr(needed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the SNR at which to inject each signal, given the SNR that it should need."""
    centre = _centre(needed)
    near = np.maximum(rng.normal(centre, _SNR_WIDTH), 1.0)
    loud = loguniform.rvs(centre, _LOUDEST_SNR, random_state=rng)
    return np.where(rng.random(len(centre)) < _LOUD_SHARE, loud, near)


def compare(
    population: Population, needed: np.ndarray, snr: np.ndarray, is_found: np.ndarray
) -> dict[str, Any]:
    """Return the volume ∫ P(found) dV over the predicted one, for signals whose `snr` came from `draw_snr`.

    A step from 0 to 1 at the draws' centre is integrated exactly. The signals measure how P differs from
    that step, at every SNR up to the loudest, so a search that loses loud signals loses their volume.
    """

    def within(level: Any) -> np.ndarray:
        return population.volume(population.found.sigma / level)

    centre = _centre(needed)
    density = (1 - _LOUD_SHARE) * norm.pdf(snr, centre, _SNR_WIDTH)
    density += _LOUD_SHARE * loguniform.pdf(snr, centre, _LOUDEST_SNR)
    shell = (within(snr - 0.01) - within(snr + 0.01)) / 0.02
    volumes = within(centre) - within(_LOUDEST_SNR) + (is_found * 1.0 - (snr > centre)) * shell / density
    predicted = np.maximum(volume_beyond(population, needed) - within(_LOUDEST_SNR), 0)
    ratio, is_loud = volumes.sum() / predicted.sum(), snr > needed + _SURE_MARGIN
    return {
        "signals": len(snr),
        "found": int(is_found.sum()),
        "loud": int(is_loud.sum()),
        "loud_found": int(is_found[is_loud].sum()),
        "volume_over_foretold": ratio,
        "standard_error": np.linalg.norm(volumes - ratio * predicted) / predicted.sum(),
    }


def check(case: Case, count: float) -> dict[str, Any]:
    population, scans = case.signals(round(count))
    threshold, rng = case.threshold(), stream(case.context.config.seed, "injected")
    needed = scans.needed_snr(threshold)
    snr = draw_snr(needed, rng)
    times = START_GPS + LEAD_S + _SPACING_S * (rng.permutation(len(snr)) + 0.1 * rng.random(len(snr)))
    signals = at_times(population.injections, times)
    # What is kept is named after the SNRs, which follow the threshold.
    name = digest(snr.round(6).tolist())
    strain = case.kept(f"strain-{name}", lambda folder: case.write_signals(signals, snr, folder))
    output = case.searched(strain, f"search-{name}", ranking="bayes", slide_events=10)
    listed = columns(output / "candidates.csv")
    detected = listed["gps_time"][listed["ranking"] >= threshold]
    return compare(population, needed, snr, (np.abs(times[:, None] - detected) < _FOUND_WITHIN_S).any(axis=1))


def marks(figures: dict[str, Any]) -> Iterator[Mark]:
    error, loud = figures["standard_error"], figures["loud"]
    yield Mark("standard error of the volume", error, most=0.05)
    yield Mark.near("volume over the foretold one", figures["volume_over_foretold"], 1, within=2.5 * error)
    yield Mark(
        "share of the loud signals that is found", figures["loud_found"] / loud if loud else None, 0.98
    )
