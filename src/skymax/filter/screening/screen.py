"""One group's screen, packed for `sieve` and run over de-chirped data. The package explains screening."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from skymax.filter.blocks import Blocking, Dechirper
from skymax.filter.grouping import FULLEST_BLOCK, POINTS, Group
from skymax.filter.screening.design import Design, Parentage
from skymax.filter.screening.marking import Scales, paired
from skymax.filter.screening.short_filters import BANDS, ShortFilters, tap_strides
from skymax.filter.screening.sieve import CHILD, LOUD, LOUD_S, Children, Parents, sieve, strided
from skymax.filter.transform import pack_filter, plan
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.parameters import Array
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

# A parent's blocks may last so many seconds. Its band is `POINTS` over that: from 512 Hz down to 128.
_BLOCK_DURATIONS_S = (8, 12, 16, 20, 24, 32)
_OVERSHOOT = 2  # a spectrum may rise by this factor between the bins on which it is known
_LOUDER = 1.0  # in SNR, from the threshold to a parent's peak that is `LOUD`
# A screen serves other noise if that changes no template's spectrum by over `_MOST_CHANGE`, rms, and changes
# all their norms alike to within `_MOST_SPREAD`.
_MOST_CHANGE, _MOST_SPREAD = 0.06, 0.01


@dataclass(frozen=True, eq=False)
class Screen:
    """One group's parents and children, ready to meet data.

    blocking: of the parents' blocks, in a series that has the rate of the children's taps
    data_scale: brings their spectra into int16
    scatter: (template,), of a child's summed SNR about the true one
    cost: of each second of data, in the units of `Group.work`, without the refining that any filter needs
    noise: (band,), the noise's power in each of the `BANDS` of the children's taps, when it was designed
    by_band: (template, band), each template's share of power there
    gain: the factor that gives data in other noise the scale of that noise
    """

    parents: list[Parents]
    children: Children
    blocking: Blocking
    data_scale: float
    scatter: Array
    cost: float
    noise: Array
    by_band: Array
    gain: float = 1.0

    @classmethod
    def of(
        cls,
        templates: Templates,
        rule: SnrRule,
        threshold: float,
        group: Group,
        dechirper: Dechirper,
        lost: float,
    ) -> Self | None:
        """Design the screen of a `group`'s `templates`, which loses at most the share `lost` of triggers.

        rule, threshold: for the group's number of filters

        Returns None if no block of a parent has room for the filters, or if most templates cannot be made.
        """
        extent = group.late - group.early
        # The widest stride suits the group's mean power, but a higher mode's filter may lie above that band.
        for stride in tap_strides(templates, dechirper):
            filters = ShortFilters.of(templates, rule, group, dechirper, stride)
            if (design := Design(filters, rule, threshold, lost, extent)).has_band_enough(dechirper.rate):
                break
        tap_rate = dechirper.rate // filters.stride
        durations = [s for s in _BLOCK_DURATIONS_S if s >= max(extent / FULLEST_BLOCK, POINTS / tap_rate)]
        if not (durations and np.median(filters.norms[:, 0])):
            return None
        parentage, advanced = design.parents(durations)
        table = np.empty(len(templates), CHILD)
        table["level"], table["template"] = parentage.level, np.arange(len(table))
        table["near_cut"], table["cut"] = design.cuts(dechirper.rate)
        table["start"] = filters.start * filters.stride
        table["offset"] = table["start"] - advanced * dechirper.rate
        table["first_piece"], table["pieces"] = np.cumsum(filters.pieces) - filters.pieces, filters.pieces
        children = Children(table[np.lexsort((parentage.level, parentage.family))], filters.taps, rule)
        blocking = Blocking.of(tap_rate, parentage.seconds, group.early, group.late)
        parents, data_scale = _packed(parentage, filters, rule, threshold)
        return cls(
            parents,
            children,
            blocking,
            data_scale,
            filters.scatter,
            parentage.cost + design.refining_cost(table["cut"]),
            _noise(dechirper, tap_rate),
            filters.by_band,
        )

    def for_noise(self, dechirper: Dechirper) -> Self | None:
        """Return this screen for data in another noise curve, or None if that is too unlike its own.

        The data carry the noise's weighting, so the filters need only be scaled. The scale is that of the
        template whose norm has fallen most, so that no template's SNR is understated.
        """
        ratio = (_noise(dechirper, self.blocking.rate) + 1e-30) / (self.noise + 1e-30)
        shares = self.by_band[self.by_band.any(axis=1)]
        mean, square = (shares @ ratio**power / shares.sum(axis=1) for power in (1, 2))
        is_alike = (
            np.max(square / mean**2) <= 1 + _MOST_CHANGE**2
            and mean.max() <= mean.min() * (1 + _MOST_SPREAD) ** 2
        )
        return replace(self, gain=float(mean.min() ** -0.5)) if is_alike else None

    def run(self, series: Array, rate: int) -> tuple[Array, Array]:
        """Return the peaks that pass the screen, and the times that a loud transient has spoilt for it.

        series: de-chirped and sampled at `rate` Hz, but with only its first `blocking.rate` hertz

        The peaks are (peak, column): the template's place in the group, the seconds into the series, and the
        SNR. The levels hold only in Gaussian noise. So the second result has the first and last time about
        each `LOUD` peak, and the plain filter must search there.
        """
        series = series if self.gain == 1 else series * F32(self.gain)
        stride, transform = rate // self.blocking.rate, plan(POINTS, in_pairs=True)
        spectra = self.blocking.spectra(series, self.blocking.covering(series[::stride]), POINTS, stride)
        pairs, overflowed = paired(spectra, self.data_scale)
        data = strided(series, stride.bit_length() - 1, LANES * int(self.children.table["pieces"].max()))
        by_lot = [sieve(pairs, self.blocking, data, some, self.children, transform) for some in self.parents]
        peaks, duration = np.concatenate(by_lot), len(series) / rate
        is_loud = peaks[:, 0] == LOUD
        # A block that overflowed counts as loud throughout.
        step_s = self.blocking.step / self.blocking.rate
        throughout = np.flatnonzero(overflowed)[:, None] * step_s + np.arange(0, step_s + LOUD_S, LOUD_S)
        spoilt = np.append(peaks[is_loud, 1], throughout)[:, None] + LOUD_S * np.array([-1, 1])
        peaks[:, 1] %= duration
        return peaks[~is_loud], spoilt % duration


def _noise(dechirper: Dechirper, tap_rate: int) -> Array:
    return dechirper.noise_power(dechirper.f_start + np.linspace(0, tap_rate, BANDS + 1))


def _packed(
    parentage: Parentage, filters: ShortFilters, children_rule: SnrRule, threshold: float
) -> tuple[list[Parents], float]:
    """Pack the parents into SIMD lanes, as many at a time as fit. Also return their `data_scale`."""
    count, size, bins = parentage.spectra.shape
    rule, at_once, packed = SnrRule(True, size, 0.0), LANES // size, []
    first_child = np.append(0, np.cumsum(np.bincount(parentage.family)))
    # The parents add their filters in quadrature, so noise takes them higher than sky-maxed children.
    loud = _LOUDER + float(
        threshold if children_rule.in_quadrature else rule.equivalent_threshold(threshold, size)
    )
    noise = np.sqrt(filters.power[:bins].max() * filters.duration / parentage.seconds)
    scales = Scales.of(_OVERSHOOT * float(np.abs(parentage.spectra).max()), float(noise))
    for first in range(0, count, at_once):
        spectra = _on_block_bins(parentage.spectra[first : first + at_once], filters, parentage.seconds)
        lanes, marks = np.zeros((POINTS // 8, 8, 2, LANES), np.int16), np.full(LANES, np.inf)
        for n, j in np.ndindex(spectra.shape[:2]):
            pack_filter(spectra[n, j], F32(scales.filters), n + j * at_once, lanes)
        marks[: len(spectra)] = np.minimum(parentage.mark[first : first + at_once], threshold)
        children, scale = first_child[first : first + at_once + 1], np.full(LANES, 1 / scales.unit, F32)
        packed.append(
            Parents(lanes, scales.marks(marks, size), scale, parentage.interpolator, children, rule, loud)
        )
    return packed, scales.data


def _on_block_bins(spectra: Array, filters: ShortFilters, seconds: int) -> Array:
    """Interpolate `spectra`, (parent, filter, bin), to a block's bins: (parent, filter, Re and Im, bin).

    The filters are short, so padding them with zeros in time does that exactly.
    """
    rate = fft.next_fast_len(-(-POINTS // seconds))
    short = fft.ifft(spectra, rate * filters.duration)
    early = round(-filters.first_tap / len(filters.power) * short.shape[2])
    padded, split = np.zeros((*short.shape[:2], rate * seconds), np.complex64), short.shape[2] - early
    padded[..., :split], padded[..., rate * seconds - early :] = short[..., :split], short[..., split:]
    fine = fft.fft(padded, overwrite_x=True)[..., :POINTS]
    return np.stack([fine.real, fine.imag], axis=2)
