"""The volume that `skymax search --ranking bayes` finds in files with signals, beside the foretold one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from case import Case, write_strains
from ranked_rows import columns
from recorded import Mark
from scipy import fft
from scipy.stats import loguniform, norm

from skymax.formats.identity import digest
from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.sensitivity.averages import Population
from skymax.sensitivity.comparison import volume_beyond
from skymax.strain.injecting import at_times, inject
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, band_bins

_SPACING_S, _LEAD_S, _PIECE_S, _FOUND_WITHIN_S = 6, 48, 128, 0.3
# Most signals' SNRs are drawn near the one that they should need, in a Gaussian this wide.
_SNR_WIDTH = 1.6
# This share is drawn evenly in ln SNR from there up. Still louder signals are left out of both volumes.
_LOUD_SHARE, _LOUDEST_SNR = 0.2, 60.0
_SURE_MARGIN = 5.0  # noise moves an SNR by about 1, so a signal this far above its needed SNR must be found


def _write_strain(case: Case, signals: Any, snr: np.ndarray, folder: Path) -> None:
    """Each piece's signals are made in silence, and added to one unbroken stretch of noise."""
    context, seconds = case.context, int(signals.tc.max() - START_GPS) + _PIECE_S
    bands, model = context.bands(), context.model(context.space.models.signal)
    noise = {name: noise_chunk(band, context.config.seed, name, 0, seconds) for name, band in bands.items()}
    piece = (signals.tc - START_GPS - _LEAD_S) // (_PIECE_S - _LEAD_S - 8)
    for number in np.unique(piece):
        start = int(number * (_PIECE_S - _LEAD_S - 8))
        bins = band_bins(context.band(), _PIECE_S)[0]
        silence = Excerpt(np.zeros(bins.stop, np.complex64), START_GPS + start, _PIECE_S, np.zeros((0, 2)))
        rows = piece == number
        for name, excerpt in inject(
            signals[rows], snr[rows], model, bands, dict.fromkeys(bands, silence)
        ).items():
            spectrum, rate = np.zeros(bins.stop, complex), int(noise[name].sample_rate)
            spectrum[bins] = excerpt.spectrum[bins] / band_bins(bands[name], _PIECE_S)[1].whitening
            noise[name].samples[start * rate :][: _PIECE_S * rate] += rate * fft.irfft(
                spectrum, _PIECE_S * rate
            )
    write_strains(folder, noise)


def _centre(needed: np.ndarray) -> np.ndarray:
    """A little below the needed SNR, since fainter signals stand for more volume."""
    return np.minimum(needed, 20) - 0.4


def draw_snr(needed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centre = _centre(needed)
    near = np.maximum(rng.normal(centre, _SNR_WIDTH), 1.0)
    loud = loguniform.rvs(centre, _LOUDEST_SNR, random_state=rng)
    return np.where(rng.random(len(centre)) < _LOUD_SHARE, loud, near)


def compare(population: Population, needed: np.ndarray, snr: np.ndarray, found: np.ndarray) -> dict[str, Any]:
    """The volume is ∫ P(found) dV, for signals whose `snr` came from `draw_snr`.

    A step from 0 to 1 at the draws' centre is integrated exactly. The signals measure how P differs from
    that step, at every SNR up to the loudest, so a search that loses loud signals loses their volume.
    """

    def within(level: Any) -> np.ndarray:
        return population.volume(population.found.sigma / level)

    centre = _centre(needed)
    density = (1 - _LOUD_SHARE) * norm.pdf(snr, centre, _SNR_WIDTH)
    density += _LOUD_SHARE * loguniform.pdf(snr, centre, _LOUDEST_SNR)
    shell = (within(snr - 0.01) - within(snr + 0.01)) / 0.02
    parts = within(centre) - within(_LOUDEST_SNR) + (found * 1.0 - (snr > centre)) * shell / density
    foretold = np.maximum(volume_beyond(population, needed) - within(_LOUDEST_SNR), 0)
    ratio, is_loud = parts.sum() / foretold.sum(), snr > needed + _SURE_MARGIN
    return {
        "signals": len(snr),
        "found": int(found.sum()),
        "loud": int(is_loud.sum()),
        "loud_found": int(found[is_loud].sum()),
        "volume_over_foretold": ratio,
        "standard_error": np.linalg.norm(parts - ratio * foretold) / foretold.sum(),
    }


def check(case: Case, count: float) -> dict[str, Any]:
    population, ladders = case.signals(round(count))
    threshold, rng = case.threshold(), stream(case.context.config.seed, "injected")
    needed = ladders.needed_snr(threshold)
    snr = draw_snr(needed, rng)
    times = START_GPS + _LEAD_S + _SPACING_S * (rng.permutation(len(snr)) + 0.1 * rng.random(len(snr)))
    signals = at_times(population.injections, times)
    # What is kept is named after the SNRs, which follow the threshold.
    name = digest(snr.round(6).tolist())
    strain = case.kept(f"strain-{name}", lambda folder: _write_strain(case, signals, snr, folder))
    output = case.searched(strain, f"search-{name}", ranking="bayes", slide_events=10)
    listed = columns(output / "candidates.csv")
    detected = listed["gps_time"][listed["ranking"] >= threshold]
    return compare(population, needed, snr, (np.abs(times[:, None] - detected) < _FOUND_WITHIN_S).any(axis=1))


def marks(found: dict[str, Any]) -> Iterator[Mark]:
    error, loud = found["standard_error"], found["loud"]
    yield Mark("standard error of the volume", error, most=0.05)
    yield Mark.near("volume over the foretold one", found["volume_over_foretold"], 1, within=2.5 * error)
    yield Mark("share of the loud signals that is found", found["loud_found"] / loud if loud else None, 0.98)
