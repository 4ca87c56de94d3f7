"""*Singles*: one detector's loudest triggers in each region of the bank, with their χ².

Only they can matter, so no other trigger is tested. Each family of wavelets is one more region.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.filter import wavelets
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.parameters import Array, Table, chirp_mass
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import seconds_in, within
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

REGION_EDGES = np.array([3.0, 6.0, 12.0, 20.0, 30.0])  # in chirp mass
FIRST_FAMILY = len(REGION_EDGES) + 1
REGIONS = FIRST_FAMILY + wavelets.FAMILIES
WINDOW_S = 0.1
# A region's loudest in this many seconds is tested, from the first ρ² up, and from the second up any is.
_SECONDS_PER_TEST, LEAST_POWER, _SURE_POWER = 8.0, 30.0, 49.0
LEAST_GAUSSIAN_HZ = 100.0  # one template's `gaussian`, which is about √(2π) times its bandwidth


@dataclass(frozen=True, eq=False)
class Singles(Table):
    """`power` is the squared SNR of one plain template that noise would give as seldom.

    Gaussian noise gives the block `gaussian` × √x e^(-x/2) such singles a second, above a large power x.
    """

    time: Array
    region: Array
    power: Array
    reduced_chisq: Array
    gaussian: Array

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0), np.zeros(0, int), *np.zeros((3, 0)))


def regions_of(templates: Templates) -> Array:
    return np.digitize(chirp_mass(templates.binaries), REGION_EDGES)


def power_of(triggers: Triggers, rule: SnrRule) -> Array:
    """The triggers' `Singles.power`, given the `rule` of their bank."""
    return rule.equivalent_power(triggers.snr, np.count_nonzero(triggers.complex_snr, axis=1))


def find_singles(
    chunk_data: ChunkData, templates: Templates, triggers: Triggers, threshold: float, bins: int
) -> Singles:
    """From a block's `triggers` above `threshold`, and its wavelets. χ² has that many `bins`."""
    seconds, found = seconds_in(chunk_data.whitened.segments), [Singles.none()]
    power, region = power_of(triggers, templates.rule), regions_of(templates)[triggers.template_id]
    loudest = loudest_in_window(region, triggers.end_time, power, WINDOW_S)
    for number in np.unique(region[loudest]):
        rows = loudest[region[loudest] == number]
        level, gaussian = _gaussian_level(triggers.end_time[rows], power[rows], threshold, seconds)
        rows = np.append(rows, _on_slopes(triggers.end_time, power * (region == number), rows))
        rows = rows[
            (power[rows] >= np.clip(level, LEAST_POWER, _SURE_POWER))
            & within(triggers.end_time[rows], chunk_data.segments)
        ]
        tested = DetectorData([chunk_data]).with_chisq(templates, triggers[rows], bins)
        found.append(
            Singles(
                tested.end_time, region[rows], power[rows], tested.reduced_chisq, np.full(len(rows), gaussian)
            )
        )
    return Singles.join([*found, wavelet_singles(chunk_data, chunk_data.wavelets)])


def wavelet_singles(chunk_data: ChunkData, triggers: Triggers) -> Singles:
    """Those of the wavelets' `triggers` that lie in the block's cell. They have no χ²."""
    triggers = triggers[within(triggers.end_time, chunk_segment(chunk_data.chunk))]
    family, ones = wavelets.FAMILY[triggers.template_id], np.ones(len(triggers))
    gaussian = wavelets.gaussian_scales(chunk_data.whitened.band)[family]
    return Singles(triggers.end_time, FIRST_FAMILY + family, triggers.snr.astype(float) ** 2, ones, gaussian)


def _on_slopes(time: Array, power: Array, peaks: Array) -> Array:
    """A glitch makes long templates ring for seconds, with no peak. These rows stand for such triggers."""
    rows, times = np.flatnonzero(power >= _SURE_POWER), np.sort(time[peaks])
    first, end = np.searchsorted(times, time[rows] + WINDOW_S * np.array([[-1], [1]]))
    rows = rows[first == end]
    return rows[loudest_in_window(np.floor(time[rows] / WINDOW_S), time[rows], power[rows], WINDOW_S)]


def _gaussian_level(time: Array, power: Array, threshold: float, seconds: float) -> tuple[float, float]:
    """The power that is reached once in `_SECONDS_PER_TEST`, and the `gaussian` that it implies.

    A loud signal or glitch has many peaks, so only the loudest in each second counts. They are then too few
    to move it.
    """
    power = power[loudest_in_window(np.zeros(len(time)), time, power, 0.5)]
    count = min(max(int(seconds / _SECONDS_PER_TEST), 8), len(power))
    level = float(np.sort(power)[-count]) if count < len(power) else threshold**2
    gaussian = count / seconds * np.exp(min(level, _SURE_POWER) / 2) / np.sqrt(level)
    return level, max(gaussian, LEAST_GAUSSIAN_HZ)
