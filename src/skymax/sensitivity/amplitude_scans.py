"""Signals in noise, ranked as a search would rank them, on a ladder of amplitudes.

A signal's noise and grid depend only on the seed and the signal, so every search meets the same data. The
noise along the signal only changes its amplitude. It is left out here, and `searches` averages over it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from skymax.bank.full_match import Seen
from skymax.bank.neighbours import Neighbours, windows
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.network import response
from skymax.physics.parameters import Array, Injections
from skymax.physics.randomness import stream
from skymax.ranking.preview import preview
from skymax.ranking.simulation import SeriesRanking
from skymax.ranking.snr_series import filter_near
from skymax.sensitivity.comparison import AmplitudeScans
from skymax.significance.sampling import local_sets, with_noise
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations, was_made

_JUDGED_SNR, _POOREST_MATCH = 8.5, 0.4


@dataclass(frozen=True)
class AmplitudeScanner:
    """Up to `neighbours` of the `bank` may ring with a signal. `longest_delay` (s) is the network's."""

    ranking: SeriesRanking
    bank: Templates
    bands: Mapping[str, NoiseBand]
    longest_delay: float
    neighbours: int
    seed: int

    def run(
        self, injections: Injections, model: Model, failures: Failures, advance: Callable[[int], object] = int
    ) -> AmplitudeScans:
        band, count = next(iter(self.bands.values())), len(injections)
        signals = Templates.from_injections(injections, model, band.f_lower)
        rungs = self.ranking.scan_snrs
        found = AmplitudeScans(
            np.tile(rungs, (count, 1)), np.full((count, len(rungs)), -np.inf), np.full(count, -1)
        )
        responses = np.stack([response(detector, injections) for detector in self.bands], axis=-1)
        failures.expected += count
        for rows in windows(signals.chirp_times(band.f_lower)) if len(self.bank) else ():
            finder = Neighbours(band, self.bank, signals[rows])
            for n in rows.tolist():
                rng = stream(self.seed, "noise for a signal", injections[n].digest())
                own = self._ladder(signals[[n]], responses[:, n], rungs, finder, rng, failures)
                if own:
                    found.snr[n], found.ranking[n], found.template[n] = own
                advance(1)
        failures.check()
        return found

    def _ladder(
        self, source: Templates, response: Array, rungs: Array, finder: Neighbours, rng: np.random.Generator,
        failures: Failures,
    ) -> tuple[Array, Array, int] | None:  # fmt: skip
        if not (event := in_noise(source, response, list(self.bands.values()), rng, failures)):
            return None
        grids, data = event
        rows, matches = finder.of(
            source, response[:2].T, np.linalg.norm(data[0], axis=1) ** 2, self.neighbours
        )
        if not len(rows):
            return None
        scale = np.full(len(grids), 1 / np.clip(matches[0], _POOREST_MATCH, 1))
        judged, selection = with_noise(_JUDGED_SNR * scale), self.ranking.selection
        snr, band = _JUDGED_SNR * scale[0], next(iter(self.bands.values()))
        look = partial(preview, self.bank, source, band, grids, snr * data[0] + data[1])
        chosen = self.ranking.choose(rows, (snr * matches) ** 2, self.neighbours, look)
        snr_series = filter_near(self.bank, chosen, grids, data, judged, selection, self.longest_delay)
        return (
            rungs * scale[0],
            self.ranking.rank(snr_series, with_noise(np.outer(rungs, scale))),
            int(rows[0]),
        )


def in_noise(
    source: Templates, response: Array, bands: list[NoiseBand], rng: np.random.Generator, failures: Failures
) -> tuple[list[Grid], Array] | None:
    """Each detector's grid, and the `local_sets` of a unit signal, if it can be made.

    response: F+, F× and the delay (s), each by detector
    """
    seen = Seen(bands[0], source, np.arctan2(response[1, 0], response[0, 0]))
    step = seen.resolving_step()
    wave, grids = seen.wave(step), [band.uniform(step) for band in bands]
    failures.record(source.models[0].name, source.binaries, made := was_made(wave))
    if not made[0]:
        return None
    signal = response[:2].T @ polarisations(wave[0]) * [grid.whitening / grids[0].whitening for grid in grids]
    signal = signal * np.exp(-2j * np.pi * np.outer(response[2] + 1e-3 * rng.random(), grids[0].frequencies))
    return grids, local_sets(signal / np.linalg.norm(signal), rng, keeps_noise_along_signal=False)
