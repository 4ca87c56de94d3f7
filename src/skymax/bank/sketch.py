"""Sketches: waveforms reduced to a few samples and a position in phase space, for fast matches.

Neighbouring waveforms differ slowly in frequency, so `SAMPLES` uneven frequencies hold their overlap however
long they last. A waveform is a sum of a few plain *chirps*, each with one smooth phase, and it has five if it
precesses (see `waveforms.basis.ChirpSum`). Two waveforms can only match if a strong chirp of each has nearly
the same phase. A chirp's coordinates in *phase space* are the principal components of its phase, after the
best constant and time shift are taken out. So their Euclidean distance is an rms phase difference in radians.
That time shift is the chirp's *time*. `waveforms.model` defines the proxy models that give the chirps.
"""

from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import arctan
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import was_made

SAMPLES = 128  # frequencies in a sketch
DIMENSIONS = 8  # coordinates of phase space
_TRAINING_SIZE = 400  # about this many waveforms are used to fit the coordinates


class Sketches(NamedTuple):
    """Some waveforms on the sparse grid, with their chirps' places in phase space.

    waves: (waveform, row, sample), as `waveforms.waves` describes them
    phases: (waveform, chirp, 1 + `DIMENSIONS`), each chirp's time (s), and then its coordinates (rad)
    amplitudes: (waveform, 2, chirp), each chirp's complex amplitude in h+ and in h×. In a basis that holds
        for any view (`waveforms.basis`), row 0 has instead the chirp's rms amplitude, and row 1 is 0.
    made: (waveform,), whether it could be made
    """

    waves: Array
    phases: Array
    amplitudes: Array
    made: Array


class PhaseSpace:
    """Coordinates for the phases of chirps, fitted to `examples`, which should span the region of interest.

    grid: the sparse grid of the sketches
    angular: (sample,), its angular frequencies (rad/s)
    residual: (sample, sample), the matrix that takes the best constant and time shift out of a phase
    projection: (1 + `DIMENSIONS`, sample), the matrix that turns a phase into a time and coordinates, apart
        from their origin
    lag_step: the spacing (s) of the lags at which fast matches are first tried
    """

    def __init__(self, band: NoiseBand, examples: Templates) -> None:
        self.grid = band.sparse(SAMPLES)
        self.angular = 2 * np.pi * self.grid.frequencies
        power, phases = self._training_set(examples[:: max(1, len(examples) // _TRAINING_SIZE)])

        # Distances must not count frequencies where some waveforms have already ended, nor the
        # faint ends of the band, where a large phase difference costs little match. So a sample's weight is
        # the share of power that 90% of the examples exceed, and the lowest 1% and highest 4% of it are cut.
        weight = np.quantile(power / power.sum(axis=1, keepdims=True), 0.1, axis=0)
        running = np.cumsum(weight) / weight.sum()
        weight = np.where((running > 0.01) & (running - weight / weight.sum() < 0.96), weight, 0) + 1e-30
        weight /= weight.sum()
        self._root = np.sqrt(weight)
        # `slope` times a phase is the time shift that fits it best.
        offset = self.angular - weight @ self.angular
        slope = weight * offset / (weight @ offset**2)
        self.residual = residual = np.eye(SAMPLES) - weight[None, :] - np.outer(offset, slope)

        # The coordinates are the leading principal components of the weighted residual phases.
        self._mean = residual @ phases.mean(axis=0)
        centred = (phases @ residual.T - self._mean) * self._root
        self._components = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :DIMENSIONS].T
        self.projection = np.ascontiguousarray(np.vstack([slope, (self._components * self._root) @ residual]))
        self._origin = np.concatenate([[0], self.projection[1:] @ self._mean])

        # The match falls by a few per cent over one lag step. The root is the rms bandwidth (rad/s).
        typical = power.mean(axis=0) / power.mean(axis=0).sum()
        self.lag_step = 0.6 / np.sqrt(typical @ self.angular**2 - (typical @ self.angular) ** 2)

    def _training_set(self, examples: Templates) -> tuple[Array, Array]:
        """Return the examples' shares of power and their strongest chirps' phases, each (example, sample).

        Both come from the proxy models. If no example can be made, one flat example takes their place.
        """
        powers, phases = [], []
        for model, rows in examples.by_model():
            binaries = model.proxy.adopt(examples.binaries[rows], model.name)
            # With the identity as the projection, each phase comes back at every sample.
            waves, chirp_phases, amplitudes = model.proxy.chirps(binaries, self.grid, np.eye(SAMPLES))
            usable = was_made(waves)
            strongest = np.argmax((np.abs(amplitudes) ** 2).sum(axis=1), axis=1)
            power = (waves[usable].astype(float) ** 2).sum(axis=1)
            powers.append(power / power.sum(axis=1, keepdims=True))
            phases.append(chirp_phases[np.arange(len(chirp_phases)), strongest][usable])
        if not sum(map(len, powers)):
            return np.ones((1, SAMPLES)), np.zeros((1, SAMPLES))
        return np.concatenate(powers), np.concatenate(phases)

    def sketch(self, model: Model, binaries: Array) -> Sketches:
        """Return the sketches of `binaries` under `model`.

        A model that LAL makes does not reveal its chirps. It takes those of its proxy model, all moved by the
        phase difference that is measured between the two waveforms.
        """
        proxy_binaries = binaries if model.is_vectorised else model.proxy.adopt(binaries, model.name)
        waves, phases, amplitudes = model.proxy.chirps(proxy_binaries, self.grid, self.projection)
        phases -= self._origin
        if not model.is_vectorised:
            proxy_waves, waves = waves, model.sample(binaries, self.grid)
            phases += (phase_differences(waves, proxy_waves, self.angular) @ self.projection.T)[:, None]
        return Sketches(waves, phases, amplitudes, was_made(waves) & np.isfinite(phases).all(axis=(1, 2)))

    def ramps(self, step: float, count: int) -> Array:
        """Return the factors, (lag, sample), that move a sketch earlier by 0, `step`, 2 `step`, … seconds."""
        return np.exp(1j * np.outer(step * np.arange(count), self.angular)).astype(np.complex64)

    def chirps(self, coordinates: Array) -> Array:
        """Return the plain chirps, (point, sample), at `coordinates`, (point, dimension).

        They are complex, of unit norm, and centred in time.
        """
        # Samples that were cut from the weights have no phase to recover, and next to no amplitude.
        used = self._root > 1e-10
        phase = self._mean + coordinates @ np.where(used, self._components / self._root, 0)
        # Whole turns are removed first, so that single precision is enough.
        phase = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
        return self._root.astype(np.float32) * (np.cos(phase) - 1j * np.sin(phase))


@kernel
def phase_differences(waves: Array, proxy_waves: Array, angular: Array) -> Array:
    """Return each waveform's phase Φ minus its proxy's, (waveform, sample), in radians, where h ∝ e^(-iΦ).

    Each phase turns too fast to unwrap on the sparse grid, but their difference is smooth enough. It is
    measured from h+ and h× together, and is 0 at the first sample.

    waves, proxy_waves: (waveform, 4, sample)
    angular: (sample,), the angular frequencies (rad/s)
    """
    phases, real, imaginary = np.zeros((len(waves), SAMPLES)), np.empty(SAMPLES), np.empty(SAMPLES)
    turns, sizes = np.zeros(SAMPLES), np.zeros(SAMPLES)
    spacing = np.concatenate((np.ones(1), np.diff(angular)))
    for n in range(len(waves)):
        wave, proxy = waves[n], proxy_waves[n]
        # The proxy times the waveform's conjugate, summed over h+ and h×, has the wanted phase.
        real[:] = imaginary[:] = 0
        for row in (0, 2):
            for i in range(SAMPLES):
                a, b = np.float64(proxy[row, i]), np.float64(proxy[row + 1, i])
                real[i] += a * wave[row, i] + b * wave[row + 1, i]
                imaginary[i] += b * wave[row, i] - a * wave[row + 1, i]
        # `turns` is the angle (rad) from each sample to the next: arctan2(y, x), by the half-angle formula.
        for i in range(SAMPLES - 1):
            x = real[i + 1] * real[i] + imaginary[i + 1] * imaginary[i]
            y = imaginary[i + 1] * real[i] - real[i + 1] * imaginary[i]
            sizes[i + 1] = np.sqrt(x * x + y * y)
            turns[i + 1] = 2 * arctan(y / (sizes[i + 1] * (1 + 1e-12) + x + 1e-300))
        # The time shift between the two is measured in the second quarter of the samples, which lie close
        # together. Once it is taken out, the widely spaced high frequencies unwrap too.
        low = slice(SAMPLES // 4 + 1, SAMPLES // 2 + 1)
        delay = np.median(turns[low] / spacing[low])
        # Each step is the time shift's part, plus what is left, wrapped to ±π. Where either waveform is zero,
        # only the time shift counts.
        for i in range(1, SAMPLES):
            left = (turns[i] - delay * spacing[i]) * (sizes[i] != 0)
            phases[n, i] = (
                phases[n, i - 1] + delay * spacing[i] + left - 2 * np.pi * np.rint(left / (2 * np.pi))
            )
    return phases
