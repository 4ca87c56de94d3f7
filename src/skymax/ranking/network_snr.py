"""Ranks a simulated event by the paper's network SNR, from its `SnrSeries` (see `snr_series`).

It gives what the filter, the coincidence test and clustering would give for the same data. A *window*
is a short piece of one template's SNR series, as in `snr_series`, unless it is called a coincidence window.
`simulation` defines the amplitude scan.
"""

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, highest, larger, load, root, spread, store, times
from skymax.physics.parameters import Array
from skymax.ranking.snr_series import Chosen, FilterSelection, Preview, SnrSeries, superpose
from skymax.waveforms.snr_rule import SnrRule

# In ρ². Windows this far below the best hold about 1% of the likelihood in a dense precessing bank.
DEPTH = 22.0


class NetworkSnr:
    """A `simulation.SeriesRanking` that takes the loudest coincidence of any template.

    windows: (detector, detector), the coincidence windows, in seconds
    threshold: the SNR that a trigger of one filter needs
    bonus: (template,), added to each template's squared network SNR
    """

    scan_snrs = np.geomspace(3.0, 40.0, 64)  # a coincidence starts abruptly, so the steps must be fine

    def __init__(self, windows: Array, threshold: float, bonus: Array, rule: SnrRule) -> None:
        self.windows, self.threshold = windows, threshold
        self.selection = FilterSelection(rule, bonus, DEPTH)

    def choose(self, rows: Array, power: Array, most: int, preview: Preview) -> Chosen:
        """Choose the `most` best of the bank's `rows`, by their expected ρ² `power` and their bonus."""
        best = np.argsort(-power - self.selection.bonus[rows], kind="stable")[:most]
        return Chosen(rows[best], np.zeros(len(best)))

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> Array:
        """Return the ranking of each sum of the data sets, or -∞ if it has no coincidence.

        `amplitudes` is (sum, data set, detector), and only the first data set's may differ between sums.
        """
        return self.with_peaks(self.prepared(snr_series), amplitudes)[0]

    def prepared(self, snr_series: SnrSeries) -> SnrSeries:
        """Return the series from which `set_moduli` takes the SNR. Another statistic can mix the filters."""
        return snr_series

    def thresholds(self, snr_series: SnrSeries) -> Array:
        """Return the SNR that a trigger needs, (window, detector)."""
        return snr_series.rule.equivalent_threshold(self.threshold, snr_series.filter_count)

    def with_peaks(self, snr_series: SnrSeries, amplitudes: Array) -> tuple[Array, Array]:
        """Return what `rank` does for `prepared` series, and the peak SNRs: (sum, window, detector).

        Those are 0 where a window was skipped, as too far below the best.
        """
        rules = (
            self.thresholds(snr_series),
            self.windows * snr_series.rate,
            self.selection.bonus[snr_series.row],
        )
        power, snr = _loudest(snr_series, np.ascontiguousarray(amplitudes), *rules)
        return np.where(power > 0, np.sqrt(np.abs(power)), -np.inf), snr


@inlined
def set_moduli(snr_series: SnrSeries, z: Array, window: int, detector: int, moduli: Array) -> np.float32:
    """Fill `moduli` with the two terms of one detector's SNR in a `window`, and return the highest SNR.

    z: (detector, filter, Re and Im, sample), from `superpose`
    moduli: (2, sample), whose rows add up to the SNR. They are the moduli of the two circular polarisations'
        outputs, or in quadrature the SNR itself and zero. `ptf_snr` says what they are with one phase.
    """
    size, norms, top = z.shape[3], snr_series.norms, F32(0)
    # `load` and `store` take `LANES` samples at a time, at an offset into the flattened array.
    for at in range(0, size, LANES):
        first = second = squares_real = squares_imaginary = spread(F32(0))
        for j in range(snr_series.filter_count[window, detector]):
            start = (detector * z.shape[1] + j) * 2 * size + at
            real, imaginary = load(z, start), load(z, start + size)
            power = spread(norms[window, detector, j] ** 2) * (real * real + imaginary * imaginary)
            if j and not snr_series.rule.in_quadrature:
                second = root(power)
            else:
                first = first + power
            if snr_series.has_one_phase:
                square = times((real, imaginary), (real, imaginary))
                squares_real, squares_imaginary = squares_real + square[0], squares_imaginary + square[1]
        if snr_series.has_one_phase:
            gap = root(squares_real * squares_real + squares_imaginary * squares_imaginary)
            # These are half the roots of the two eigenvalues.
            high = root((first + gap) * spread(F32(1 / 8)))
            low = root(larger(first - gap, spread(F32(0))) * spread(F32(1 / 8)))
            first, second = high + low, high - low
        else:
            first = root(first)
        store(moduli, at, first)
        store(moduli, size + at, second)
        top = max(top, highest(load(moduli, at) + second))
    return top


@kernel
def _loudest(
    snr_series: SnrSeries, amplitudes: Array, thresholds: Array, coincidence_windows: Array, bonus: Array
) -> tuple[Array, Array]:
    """Return the best coincidence's ρ² plus bonus at each step of an amplitude scan, and the peak SNRs.

    A *window* here is one template's short piece of SNR series. For each window and step, every detector's
    highest peak is found. Each set of two or more that pass their thresholds is tested for coincidence. A
    step is skipped if a bound, from the window's last step that was worked out, puts it more than `DEPTH`
    below the best so far.

    amplitudes: (step, data set, detector)
    thresholds: (window, detector), in SNR
    coincidence_windows: (detector, detector), the coincidence windows, in samples
    bonus: (window,), what a ranking adds to ρ² for the window's template, such as 2 ln of its prior share

    The results are (step,), with 0 for no coincidence, and (step, window, detector).
    """
    z, moduli = np.empty(snr_series.series.shape[2:], F32), np.empty((2, snr_series.series.shape[-1]), F32)
    best, snr = np.zeros(len(amplitudes)), np.zeros((len(amplitudes), len(bonus), len(z)))
    time = np.empty(len(z))
    first_set, slope = np.zeros(amplitudes.shape[1:]), np.empty(len(z))
    first_set[0] = 1
    for n in range(len(bonus)):
        # `slope` is each detector's highest SNR from the first data set alone, at an amplitude of 1.
        superpose(snr_series, first_set, n, z)
        for d in range(len(z)):
            slope[d] = set_moduli(snr_series, z, n, d, moduli)
        last = -1  # the last step that was worked out in this window; -1 until there is one
        for step in range(len(amplitudes)):
            # Only the first set's amplitude varies, and an SNR can rise no faster than that set's alone.
            bound = bonus[n]
            for d in range(len(z)):
                rise = slope[d] * abs(amplitudes[step, 0, d] - amplitudes[last, 0, d])
                bound += (snr[last, n, d] + rise) ** 2
            if last >= 0 and bound < best[step] - DEPTH:
                continue
            superpose(snr_series, amplitudes[step], n, z)
            triggered, last = 0, step
            for d in range(len(z)):
                snr[step, n, d] = set_moduli(snr_series, z, n, d, moduli)
                if snr[step, n, d] > 0.97 * thresholds[n, d]:  # the peak's top may lie between samples
                    time[d], snr[step, n, d] = _peak(moduli, F32(snr[step, n, d]))
                    triggered |= int(snr[step, n, d] >= thresholds[n, d]) << d
            # Sets of detectors are bit masks. These have two or more members, all of which have triggered.
            for members in range(3, triggered + 1):
                if members & (members - 1) and not members & ~triggered:
                    best[step] = max(
                        best[step], _together(members, snr[step, n], time, coincidence_windows) + bonus[n]
                    )
    return best, snr


@inlined
def _peak(moduli: Array, height: float) -> tuple[float, float]:
    """Return the time (in samples) and SNR of the parabola's top at the first sample of this `height`."""
    top = 1
    while top < moduli.shape[1] - 2 and moduli[0, top] + moduli[1, top] < height:
        top += 1
    before, after = moduli[0, top - 1] + moduli[1, top - 1], moduli[0, top + 1] + moduli[1, top + 1]
    offset = min(0.5, max(-0.5, (after - before) / (2 * max(2 * height - before - after, 1e-9))))
    return top + offset, height + (after - before) * offset / 4


@inlined
def _together(members: int, snr: Array, time: Array, windows: Array) -> float:
    """Return the summed ρ² of the detectors in the bit mask `members`, or -∞ unless all are coincident."""
    power = 0.0
    for d in range(len(snr)):
        if members >> d & 1:
            power += snr[d] ** 2
            for other in range(d):
                if members >> other & 1 and abs(time[d] - time[other]) > windows[d, other]:
                    return -np.inf
    return power
