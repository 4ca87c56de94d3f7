"""*Amplitude scans*: each signal is put in noise, and ranked as a search would, at rising amplitudes.

A signal's noise and grid depend only on the seed and the signal, so every search meets the same data. The
noise along the signal only changes its amplitude. It is left out here, and `comparison` averages over it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from skymax.bank.full_match import DetectorView
from skymax.bank.neighbours import Neighbours, chirp_time_groups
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

_CHOOSING_SNR = 8.5  # the recovered network SNR at which a signal's templates and times are chosen
_POOREST_MATCH = 0.4  # a signal is made louder by 1 / its best match, but by no more than 1 / this


@dataclass(frozen=True)
class AmplitudeScanner:
    """Makes the amplitude scans of signals, for one bank and one ranking.

    bands: each detector's noise, by name
    longest_delay: the network's widest coincidence window, in seconds
    neighbours: the most templates that a signal is filtered with
    """

    ranking: SeriesRanking
    bank: Templates
    bands: Mapping[str, NoiseBand]
    longest_delay: float
    neighbours: int
    seed: int

    def run(
        self, injections: Injections, model: Model, failures: Failures, advance: Callable[[int], object] = int
    ) -> AmplitudeScans:
        """Scan each of the `injections`, made with `model`. One that fails or meets no template ranks -∞.

        failures: counts the signals that cannot be made, and raises an error if they are too many
        advance: is told of each finished signal, for a progress bar; the default does nothing
        """
        band, count = next(iter(self.bands.values())), len(injections)
        signals = Templates.from_injections(injections, model, band.f_lower)
        snr = np.tile(self.ranking.scan_snrs, (count, 1))
        scans = AmplitudeScans(snr, np.full(snr.shape, -np.inf), np.full(count, -1))
        responses = np.stack([response(detector, injections) for detector in self.bands], axis=-1)
        failures.expected += count
        for rows in chirp_time_groups(signals.chirp_times(band.f_lower)) if len(self.bank) else ():
            finder = Neighbours(band, self.bank, signals[rows])
            for n in rows.tolist():
                rng = stream(self.seed, "noise for a signal", injections[n].digest())
                if scan := self._scan(signals[[n]], responses[:, n], finder, rng, failures):
                    scans.snr[n], scans.ranking[n], scans.template[n] = scan
                advance(1)
        failures.check()
        return scans

    def _scan(
        self,
        signal: Templates,
        gains: Array,
        finder: Neighbours,
        rng: np.random.Generator,
        failures: Failures,
    ) -> tuple[Array, Array, int] | None:
        """One signal's row of `AmplitudeScans`, or None. `gains` is the `response` of `in_noise`."""
        bands, steps, selection = list(self.bands.values()), self.ranking.scan_snrs, self.ranking.selection
        if not (event := in_noise(signal, gains, bands, rng, failures)):
            return None
        grids, data = event
        rows, matches = finder.of(signal, gains[:2].T, np.linalg.norm(data[0], axis=1) ** 2, self.neighbours)
        if not len(rows):
            return None
        # The steps are recovered SNRs, so a signal that the bank matches poorly must be louder.
        scale = np.full(len(grids), 1 / np.clip(matches[0], _POOREST_MATCH, 1))
        # The templates and their windows are chosen once, at the optimal SNR `snr`, and serve every step.
        amplitudes, snr = with_noise(_CHOOSING_SNR * scale), _CHOOSING_SNR * scale[0]
        look = partial(preview, self.bank, signal, bands[0], grids, snr * data[0] + data[1])
        chosen = self.ranking.choose(rows, (snr * matches) ** 2, self.neighbours, look)
        snr_series = filter_near(self.bank, chosen, grids, data, amplitudes, selection, self.longest_delay)
        ranking = self.ranking.rank(snr_series, with_noise(np.outer(steps, scale)))
        return steps * scale[0], ranking, int(rows[0])


def in_noise(
    source: Templates, response: Array, bands: list[NoiseBand], rng: np.random.Generator, failures: Failures
) -> tuple[list[Grid], Array] | None:
    """Simulate one `source` in each detector, at an optimal network SNR of 1, and draw noise for it.

    response: (3, detector), F+, F× and the delay in seconds

    Returns each detector's frequency grid, and the signal and the noise as `local_sets`. Returns None if the
    waveform cannot be made.
    """
    # The step in frequency is one that resolves the signal as the first detector sees it.
    observed = DetectorView(bands[0], source, np.arctan2(response[1, 0], response[0, 0]))
    step = observed.resolving_step()
    wave, grids = observed.wave(step), [band.uniform(step) for band in bands]
    failures.record(source.models[0].name, source.binaries, made := was_made(wave))
    if not made[0]:
        return None
    # Each detector has F+ h+ + F× h×, whitened by its noise, and delayed. A random shift of up to 1 ms, alike
    # in all of them, moves the peak off the series' samples.
    signal = response[:2].T @ polarisations(wave[0]) * [grid.whitening / grids[0].whitening for grid in grids]
    signal = signal * np.exp(-2j * np.pi * np.outer(response[2] + 1e-3 * rng.random(), grids[0].frequencies))
    return grids, local_sets(signal / np.linalg.norm(signal), rng, keeps_noise_along_signal=False)
