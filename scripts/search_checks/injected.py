"""The volume that `skymax search --ranking bayes` finds in files with signals, beside the foretold one."""

from pathlib import Path
from typing import Any

import numpy as np
from case import Case, write_strains
from ranked_rows import columns
from scipy import fft
from scipy.stats import norm

from skymax.physics.population import START_GPS
from skymax.physics.randomness import stream
from skymax.sensitivity.searches import volume_beyond
from skymax.strain.injecting import at_times, inject
from skymax.strain.segment import Segment, band_bins
from skymax.strain.simulating import noise_chunk

_SPACING_S, _LEAD_S, _PIECE_S, _FOUND_WITHIN_S = 6, 48, 128, 0.3
# Each signal's SNR is drawn about the one that it should need, in a Gaussian this wide.
_SNR_WIDTH = 1.6


def _write_strain(case: Case, signals: Any, snr: np.ndarray, folder: Path) -> None:
    """Each piece's signals are made in silence, and added to one unbroken stretch of noise."""
    context, seconds = case.context, int(signals.tc.max() - START_GPS) + _PIECE_S
    bands, model = context.bands(), context.model(context.space.models.signal)
    noise = {name: noise_chunk(band, context.config.seed, name, 0, seconds) for name, band in bands.items()}
    piece = (signals.tc - START_GPS - _LEAD_S) // (_PIECE_S - _LEAD_S - 8)
    for number in np.unique(piece):
        start = int(number * (_PIECE_S - _LEAD_S - 8))
        bins = band_bins(context.band(), _PIECE_S)[0]
        silence = Segment(np.zeros(bins.stop, np.complex64), START_GPS + start, _PIECE_S, np.zeros((0, 2)))
        rows = piece == number
        for name, segment in inject(
            signals[rows], snr[rows], model, bands, dict.fromkeys(bands, silence)
        ).items():
            spectrum, rate = np.zeros(bins.stop, complex), int(noise[name].sample_rate)
            spectrum[bins] = segment.spectrum[bins] / band_bins(bands[name], _PIECE_S)[1].whitening
            noise[name].samples[start * rate :][: _PIECE_S * rate] += rate * fft.irfft(
                spectrum, _PIECE_S * rate
            )
    write_strains(folder, noise)


def check(case: Case, count: float) -> dict[str, Any]:
    population, ladders = case.signals(round(count))
    threshold = case.threshold()
    needed = ladders.needed_snr(threshold)
    rng, centre = stream(case.context.config.seed, "injected"), np.minimum(needed, 20) - 0.4
    snr = np.maximum(rng.normal(centre, _SNR_WIDTH), 1.0)
    times = START_GPS + _LEAD_S + _SPACING_S * (rng.permutation(len(snr)) + 0.1 * rng.random(len(snr)))
    signals = at_times(population.injections, times)
    strain = case.kept(f"strain-{len(snr)}", lambda folder: _write_strain(case, signals, snr, folder))
    output = case.searched(strain, f"search-{len(snr)}", ranking="bayes", slide_events=10)
    listed = columns(output / "candidates.csv")
    loud = listed["gps_time"][listed["ranking"] >= threshold]
    found = np.abs(times[:, None] - loud).min(axis=1) < _FOUND_WITHIN_S
    # The volume is ∫ P(found) dV. A step at the draws' middle is integrated exactly, and the rest by them.
    within = population.volume(population.found.sigma / centre)
    shell = (
        population.volume(population.found.sigma / (snr - 0.01))
        - population.volume(population.found.sigma / (snr + 0.01))
    ) / 0.02
    parts = within + (found * 1.0 - (snr > centre)) * shell / norm.pdf(snr, centre, _SNR_WIDTH)
    foretold = volume_beyond(population, needed)
    ratio = parts.sum() / foretold.sum()
    return {
        "signals": len(snr),
        "found": int(found.sum()),
        "volume_over_foretold": ratio,
        "standard_error": np.linalg.norm(parts - ratio * foretold) / foretold.sum(),
    }
