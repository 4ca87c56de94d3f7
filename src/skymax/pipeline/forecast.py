"""Forecasts a whole bank's size and cost from a pilot's measurements. docs/clusters.md has the method.

The pilot (see `pilot`) cuts a space into *layers* of chirp time, squeezes each layer into a thin *slab*, and
places templates in the slabs (see `bank/slabs.py`). This module scales those counts back up. A *hole* is a
proposal that no template covers, and which therefore becomes one.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skymax.config.spaces import WEIGHTED_KINDS, BankConfig

FITTED_FILE = Path(__file__).with_name("fitted.json")
SCREENED_STEPS = (0.0, 1.0, 2.0)  # in SNR, above `background.single_threshold`
_ACCEPTANCE_COST = 8  # in rejected proposals: a hole is matched with all its neighbours, and then stored
_EMPTY_SLAB = 0.1  # templates: a slab that needed none may stand for a layer that needs a few
# An unconverged slab is extrapolated by multiplying its proposals by _GROWTH_STEP, _GROWTH_STEPS times.
_GROWTH_STEP, _GROWTH_STEPS = 1.2, 80


class Filling(NamedTuple):
    """How one slab filled with templates.

    depth_rad: the depth of the slab's layer, in radians of rms phase
    squeeze: the slab's depth over the layer's
    proposals, templates: a rising series of numbers of proposals, and the templates accepted by then
    seconds: the CPU time of the whole placement
    converged: whether placement ended by itself, before the pilot's limits
    """

    depth_rad: float
    squeeze: float
    proposals: list[float]
    templates: list[float]
    seconds: float
    converged: bool


class FilterRate(NamedTuple):
    """The filter's speed, in CPU seconds.

    making: to make one template
    per_second: for one template to filter one second of one detector's data
    for_groups: the overhead for each such second of all the bank's groups of templates, whatever their sizes
    screened: the share of `per_second` that screening leaves, at each of the `SCREENED_STEPS`
    """

    making: float
    per_second: float
    for_groups: float
    screened: Sequence[float] = (1.0, 1.0, 1.0)


class FittingRate(NamedTuple):
    """The speed of fitting factors: CPU seconds for each signal, and for each template that a job loads."""

    per_signal: float
    per_template: float


class Pilot(NamedTuple):
    """What the pilot measured in one space.

    fillings: for each kind of bank, how each slab filled
    filtering: for each kind of bank, the filter's speed
    fitting: for each cross-check, the speed of fitting factors; "" is for the study's models
    stretches: for each kind of bank, the number of ranges of chirp mass that placement fills in turn
    """

    fillings: dict[str, list[Filling]]
    filtering: dict[str, FilterRate]
    fitting: dict[str, FittingRate]
    stretches: dict[str, int]

    @classmethod
    def from_json(cls, content: list[Any]) -> "Pilot":
        fillings, filtering, fitting, stretches = content
        return cls(
            {kind: [Filling(*slab) for slab in slabs] for kind, slabs in fillings.items()},
            {kind: FilterRate(*rate) for kind, rate in filtering.items()},
            {label: FittingRate(*rate) for label, rate in fitting.items()},
            stretches,
        )


class BankForecast(NamedTuple):
    """The true number of `templates` should lie within the factor `spread`. Placing takes CPU `seconds`."""

    templates: float
    spread: float = 1.0
    seconds: float = 0.0


@functools.cache
def fitted() -> dict[str, Any]:
    """The constants that scripts/validation/fit_forecast.py found."""
    return json.loads(FITTED_FILE.read_text())


def forecast_bank(pilot: Pilot, kind: str, bank: BankConfig, constants: dict[str, Any]) -> BankForecast:
    """The size of one kind of bank, and the time to place it, scaled up from the pilot's slabs.

    bank: its settings, of which the convergence and the number of bands matter
    constants: the empirical factors of `fitted`. The weighted kinds borrow the aligned bank's.
    """
    for_kind = constants["aligned" if kind in WEIGHTED_KINDS else kind]
    fillings = pilot.fillings[kind]
    # Templates at a slab's faces reach beyond it, as if it were thicker. Strong precession, which shows as
    # more templates than aligned spins need, gives them harmonics that reach further still.
    aligned = sum(slab.templates[-1] for slab in pilot.fillings["aligned"])
    excess = sum(slab.templates[-1] for slab in fillings) / (1 + aligned)
    # A harmonic template has to match all of a binary's harmonics at once, so it reaches no further.
    excess = 1.0 if kind in WEIGHTED_KINDS else excess
    # `edge` is that added thickness, in radians of rms phase. The layers share one between them.
    edge = for_kind["edge_rad"] * excess ** constants["edge_power"]
    # Each layer needs this many times its slab's templates.
    scales = [(s.depth_rad + edge / len(fillings)) / (s.depth_rad * s.squeeze + edge) for s in fillings]
    # Placement stops at the first long run of rejections, and a larger job has more chances of one. The
    # longest of n sums of ten exponential gaps is about 1 + √(2 ln n / 10) + 2 ln n / 30 times their mean.
    rough = sum(scale * slab.templates[-1] for scale, slab in zip(scales, fillings, strict=True))
    # `chances` is ln n, where n counts the sets of ten acceptances in one job's range of chirp mass. `gap` is
    # then the mean number of proposals between holes at which placement really stops.
    chances = np.log(1 + rough / 10 / (bank.cells + pilot.stretches[kind] - 1))
    gap = for_kind["gap"] * bank.convergence / (1 + np.sqrt(chances / 5) + chances / 15)
    templates = seconds = extrapolated = 0.0
    # Outside a slab, a precessing proposal's further harmonics have neighbours too, with which it is matched.
    crowding = max(excess, 1) ** constants["crowding"]
    for scale, slab in zip(scales, fillings, strict=True):
        proposals, count = _filled(slab, gap, constants["slowing"])
        work = proposals + _ACCEPTANCE_COST * count
        done = slab.proposals[-1] + _ACCEPTANCE_COST * slab.templates[-1]
        templates += scale * count
        seconds += scale * slab.seconds * work / done * crowding
        extrapolated += scale * count * max(np.log(proposals / slab.proposals[-1]), 0)
    # The range widens with the mean, over the templates, of the log of how far their slab was extrapolated.
    spread = constants["spread"] * np.exp(constants["spread_by_growth"] * extrapolated / max(templates, 1))
    return BankForecast(float(max(templates, 1)), float(spread), float(seconds))


def _filled(slab: Filling, gap: float, slowing: float) -> tuple[float, float]:
    """The numbers of proposals and of templates at which placement in a slab would stop.

    It stops once the later half of its proposals has found only one hole in every `gap` proposals. Beyond
    what the pilot measured, the templates grow as a power of the proposals, and that exponent itself falls as
    the proposals to the power `slowing`.
    """
    proposals, counts = list(slab.proposals), [max(count, _EMPTY_SLAB) for count in slab.templates]
    # The first exponent is that of the pilot's last doubling of the proposals, but at most 0.85.
    power = min(np.log2(counts[-1] / np.interp(proposals[-1] / 2, proposals, counts)), 0.85)
    for _ in range(0 if slab.converged else _GROWTH_STEPS):
        proposals.append(proposals[-1] * _GROWTH_STEP)
        counts.append(counts[-1] * _GROWTH_STEP**power)
        power /= _GROWTH_STEP**slowing
    tried = np.array(proposals)
    # As in placement itself, fewer than ten holes say little.
    gaps = tried / 2 / np.maximum(counts - np.interp(tried / 2, tried, counts), 10)
    # The running maximum makes the gaps rise, so that interpolation finds where they first reach `gap`.
    end = np.exp(np.interp(np.log(gap), np.log(np.maximum.accumulate(gaps)), np.log(tried)))
    return float(end), float(np.interp(end, tried, counts))
