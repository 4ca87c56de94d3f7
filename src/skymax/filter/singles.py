"""Finds the *singles*: one detector's loudest triggers in each region of the bank, with their χ².

A *region* is a range of chirp mass, or one family of the glitch templates of `wavelets`. A single is a
region's loudest trigger within 0.1 s. `ranking.glitch_model` counts glitches from the singles, and
`ranking.penalties` makes an event pay for those near it. So no other trigger needs the costly χ² here.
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

REGION_EDGES = np.array([3.0, 6.0, 12.0, 20.0, 30.0])  # in chirp mass, in solar masses
FIRST_FAMILY = len(REGION_EDGES) + 1  # the regions from this number on are families of wavelets
REGIONS = FIRST_FAMILY + wavelets.FAMILIES
WINDOW_S = 0.1  # a single is its region's loudest within this time
# A region's singles get a χ² down to the ρ² that comes once in `_SECONDS_PER_TEST`. But none does below
# `LEAST_POWER`, and all do from `_SURE_POWER` up.
_SECONDS_PER_TEST, LEAST_POWER, _SURE_POWER = 8.0, 30.0, 49.0
LEAST_GAUSSIAN_HZ = 100.0  # one template's `Singles.gaussian`, which is about √(2π) times its bandwidth


@dataclass(frozen=True, eq=False)
class Singles(Table):
    """A table of one detector's singles.

    time: in GPS seconds
    region: the region's number
    power: the ρ² that a template of one filter would reach in Gaussian noise as seldom as this trigger
    reduced_chisq: 1 for a wavelet
    gaussian: in Hz. In this chunk and region, Gaussian noise gives `gaussian` × √x e^(-x/2) singles a second
        above a large power x.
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
    """Return the number of each template's region."""
    return np.digitize(chirp_mass(templates.binaries), REGION_EDGES)


def power_of(triggers: Triggers, rule: SnrRule) -> Array:
    """Return each trigger's `Singles.power`, given the `rule` of its bank."""
    # A template's unused filters have an output of exactly 0, so this counts those that it has.
    return rule.equivalent_power(triggers.snr, np.count_nonzero(triggers.complex_snr, axis=1))


def find_singles(
    chunk_data: ChunkData, templates: Templates, triggers: Triggers, thresholds: Array, bins: int
) -> Singles:
    """Return the singles of one chunk in one detector: those of the bank's `triggers`, and of its wavelets.

    thresholds: (region,), the SNR from which the `triggers` were kept
    bins: the number of frequency bins in χ²
    """
    seconds, by_region = seconds_in(chunk_data.whitened.segments), [Singles.none()]
    power, region = power_of(triggers, templates.rule), regions_of(templates)[triggers.template_id]
    loudest = loudest_in_window(region, triggers.end_time, power, WINDOW_S)
    for number in np.unique(region[loudest]):
        rows = loudest[region[loudest] == number]
        level, gaussian = _gaussian_level(
            triggers.end_time[rows], power[rows], thresholds.item(number), seconds
        )
        # Singles are added on the slopes of glitches. Only the loud ones within the chunk get a χ² and are
        # kept.
        rows = np.append(rows, _on_slopes(triggers.end_time, power * (region == number), rows))
        is_loud = power[rows] >= np.clip(level, LEAST_POWER, _SURE_POWER)
        rows = rows[is_loud & within(triggers.end_time[rows], chunk_data.segments)]
        tested = DetectorData([chunk_data]).with_chisq(templates, triggers[rows], bins)
        scales = np.full(len(rows), gaussian)
        by_region.append(Singles(tested.end_time, region[rows], power[rows], tested.reduced_chisq, scales))
    return Singles.join([*by_region, wavelet_singles(chunk_data, chunk_data.wavelets)])


def wavelet_singles(chunk_data: ChunkData, triggers: Triggers) -> Singles:
    """Return the wavelet `triggers` that lie within the chunk, as singles. They have no χ², so it is 1."""
    triggers = triggers[within(triggers.end_time, chunk_segment(chunk_data.chunk))]
    family, ones = wavelets.FAMILY[triggers.template_id], np.ones(len(triggers))
    gaussian = wavelets.gaussian_scales(chunk_data.whitened.band)[family]
    return Singles(triggers.end_time, FIRST_FAMILY + family, triggers.snr.astype(float) ** 2, ones, gaussian)


def _on_slopes(time: Array, power: Array, peaks: Array) -> Array:
    """Return the rows of further triggers that count as singles: loud ones with no single within `WINDOW_S`.

    A glitch makes long templates loud for seconds. On the slopes of that hill every trigger has a louder
    neighbour, so none is a single, and an event there would pay nothing. The loudest in each `WINDOW_S` is
    therefore added.

    time, power: (trigger,), with a power of 0 outside the region
    peaks: the rows of the region's singles
    """
    rows, times = np.flatnonzero(power >= _SURE_POWER), np.sort(time[peaks])
    first, end = np.searchsorted(times, time[rows] + WINDOW_S * np.array([[-1], [1]]))
    # Keep the rows with no single near, and then the loudest of them in each fixed bin of `WINDOW_S`.
    rows = rows[first == end]
    return rows[loudest_in_window(np.floor(time[rows] / WINDOW_S), time[rows], power[rows], WINDOW_S)]


def _gaussian_level(time: Array, power: Array, threshold: float, seconds: float) -> tuple[float, float]:
    """Return the power that a region's singles reach once in `_SECONDS_PER_TEST`, and its `Singles.gaussian`.

    A loud signal or glitch has many peaks, so only the loudest in each second counts. They are then too few
    to move the level. With very few singles, the level is the square of the triggers' SNR `threshold`.

    time, power: (single,), from so many live `seconds`
    """
    power = power[loudest_in_window(np.zeros(len(time)), time, power, 0.5)]
    # The level is the power of the `count`-th loudest, where `count` is at least 8 if there are so many.
    count = min(max(int(seconds / _SECONDS_PER_TEST), 8), len(power))
    level = float(np.sort(power)[-count]) if count < len(power) else threshold**2
    # This solves rate = `gaussian` × √x e^(-x/2) at x = `level`. The exponent is capped at `_SURE_POWER`.
    gaussian = count / seconds * np.exp(min(level, _SURE_POWER) / 2) / np.sqrt(level)
    return level, max(gaussian, LEAST_GAUSSIAN_HZ)
