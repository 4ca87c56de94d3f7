"""The paper's ranking of one event, from the windows that ring: as the filter and the slides would give it."""

import numpy as np

from skymax.coincidence.ringing import Listening, Ringing, superpose
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.physics.distribution import harmonic_threshold
from skymax.physics.parameters import Array
from skymax.physics.statistic import FILTERED_HARMONICS, FILTERED_SHARE

_DEPTH = 26.0  # in ρ², at the amplitude that chose the windows: no template further down can be the loudest


class NetworkSnr:
    """The loudest coincidence of any template. Each may have a `bonus` added to its squared network SNR.

    `windows` are the `Network`'s, and `threshold` is a single trigger's.
    """

    def __init__(self, windows: Array, threshold: float, bonus: Array) -> None:
        self.windows, self.threshold = windows, threshold
        self.listening = Listening(FILTERED_HARMONICS, FILTERED_SHARE, bonus, _DEPTH)

    def rank(self, ringing: Ringing, amplitudes: Array) -> Array:
        """For each sum of the data sets, or -∞ without a coincidence: `amplitudes` is (sum, data set, detector)."""
        thresholds = harmonic_threshold(self.threshold, ringing.parts * ringing.in_quadrature)
        power = _loudest(
            ringing,
            np.ascontiguousarray(amplitudes),
            thresholds,
            self.windows * ringing.rate,
            self.listening.bonus[ringing.row],
        )
        return np.where(power > 0, np.sqrt(np.abs(power)), -np.inf)


@kernel
def set_moduli(ringing: Ringing, z: Array, window: int, detector: int, moduli: Array) -> None:
    """Fill `moduli`, (2, sample), whose sum is the SNR: those of the two halves, or the SNR and zero."""
    moduli[:] = 0
    for part in range(ringing.parts[window, detector]):
        own, out = z[detector, part], moduli[0 if ringing.in_quadrature else part]
        weight = ringing.norms[window, detector, part] ** 2
        for i in range(len(out)):
            out[i] += weight * (own[0, i] ** 2 + own[1, i] ** 2)
    flat = moduli.ravel()
    for i in range(len(flat)):
        flat[i] = np.sqrt(flat[i])


@kernel
def _loudest(ringing: Ringing, amplitudes: Array, thresholds: Array, windows: Array, bonus: Array) -> Array:
    z, moduli = np.empty(ringing.series.shape[2:], F32), np.empty((2, ringing.series.shape[-1]), F32)
    best, snr, time = np.zeros(len(amplitudes)), np.empty(len(z)), np.empty(len(z))
    for n in range(len(ringing.row)):
        for step in range(len(amplitudes)):
            superpose(ringing, amplitudes[step], n, z)
            triggered = 0
            for d in range(len(z)):
                set_moduli(ringing, z, n, d, moduli)
                time[d], snr[d] = peak(moduli)
                triggered |= int(snr[d] >= thresholds[n, d]) << d
            for members in range(3, triggered + 1):
                if members & (members - 1) and not members & ~triggered:
                    best[step] = max(best[step], _together(members, snr, time, windows) + bonus[n])
    return best


@kernel
def peak(moduli: Array) -> tuple[float, float]:
    """The time (in samples) and height of the highest SNR."""
    top, height = 1, F32(0)
    for i in range(1, moduli.shape[1] - 1):
        if moduli[0, i] + moduli[1, i] > height:
            top, height = i, moduli[0, i] + moduli[1, i]
    before, after = moduli[0, top - 1] + moduli[1, top - 1], moduli[0, top + 1] + moduli[1, top + 1]
    offset = min(0.5, max(-0.5, (after - before) / (2 * max(2 * height - before - after, 1e-9))))
    return top + offset, height + (after - before) * offset / 4


@kernel
def _together(members: int, snr: Array, time: Array, windows: Array) -> float:
    """The power of the detectors whose bits are set, or -∞ if they are not all coincident."""
    power = 0.0
    for d in range(len(snr)):
        if members >> d & 1:
            power += snr[d] ** 2
            for other in range(d):
                if members >> other & 1 and abs(time[d] - time[other]) > windows[d, other]:
                    return -np.inf
    return power
