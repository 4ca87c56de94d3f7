"""What a pilot measured, and the whole bank that follows from it. docs/forecast.md has the method."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skymax.config.spaces import WEIGHTED_KINDS, BankConfig

FITTED_FILE = Path(__file__).with_name("fitted.json")
_ACCEPTANCE_COST = 8  # in proposals: a hole meets all its neighbours, and is then stored
_EMPTY_SLAB = 0.1  # templates: a slab that needed none may stand for a layer that needs a few
_GROWTH_STEP, _GROWTH_STEPS = 1.2, 80


class Filling(NamedTuple):
    """A slab had so many `templates` after so many `proposals`, and took CPU `seconds` in all."""

    depth_rad: float
    squeeze: float
    proposals: list[float]
    templates: list[float]
    seconds: float
    converged: bool


class FilterRate(NamedTuple):
    """CPU seconds for one template: to make it, and for each second of one detector's data.

    `for_groups` is what the whole bank's groups add for each such second, whatever their sizes.
    """

    making: float
    per_second: float
    for_groups: float


class FittingRate(NamedTuple):
    """CPU seconds for a signal, and for each template that a job takes in."""

    per_signal: float
    per_template: float


class Pilot(NamedTuple):
    """One space's measurements, by kind of bank. `fitting` is by cross-check, with "" for the study's own."""

    fillings: dict[str, list[Filling]]
    filtering: dict[str, FilterRate]
    fitting: dict[str, FittingRate]
    stretches: dict[str, int]

    @classmethod
    def from_json(cls, content: list[Any]) -> "Pilot":
        fillings, filtering, fitting, stretches = content
        return cls(
            {kind: [Filling(*own) for own in slabs] for kind, slabs in fillings.items()},
            {kind: FilterRate(*own) for kind, own in filtering.items()},
            {label: FittingRate(*own) for label, own in fitting.items()},
            stretches,
        )


class BankForecast(NamedTuple):
    """The true number of `templates` should lie within the factor `spread`. Placing takes CPU `seconds`."""

    templates: float
    spread: float = 1.0
    seconds: float = 0.0


@functools.cache
def fitted() -> dict[str, Any]:
    """The constants that scripts/fit_forecast.py found."""
    return json.loads(FITTED_FILE.read_text())


def forecast_bank(pilot: Pilot, kind: str, bank: BankConfig, constants: dict[str, Any]) -> BankForecast:
    own, fillings = constants["aligned" if kind in WEIGHTED_KINDS else kind], pilot.fillings[kind]
    # Templates at a slab's faces reach beyond it, as if it were thicker. Strong precession, which shows as
    # more templates than aligned spins need, gives them harmonics that reach further still.
    excess = sum(s.templates[-1] for s in fillings) / (
        1 + sum(s.templates[-1] for s in pilot.fillings["aligned"])
    )
    # A harmonic template has to match all of a binary's harmonics at once, so it reaches no further.
    excess = 1.0 if kind in WEIGHTED_KINDS else excess
    edge = own["edge_rad"] * excess ** constants["edge_power"]
    scales = [(s.depth_rad + edge / len(fillings)) / (s.depth_rad * s.squeeze + edge) for s in fillings]
    # Placement stops at the first long run of rejections, and a larger job has more chances of one. The
    # longest of n sums of ten exponential gaps is about 1 + √(2 ln n / 10) + 2 ln n / 30 times their mean.
    rough = sum(scale * slab.templates[-1] for scale, slab in zip(scales, fillings, strict=True))
    chances = np.log(1 + rough / 10 / (bank.cells + pilot.stretches[kind] - 1))
    gap = own["gap"] * bank.convergence / (1 + np.sqrt(chances / 5) + chances / 15)
    templates = seconds = doubt = 0.0
    # Outside a slab, those other harmonics have neighbours too, and each proposal meets them.
    crowding = max(excess, 1) ** constants["crowding"]
    for scale, slab in zip(scales, fillings, strict=True):
        proposals, count = _filled(slab, gap, constants["slowing"])
        work, done = (
            p + _ACCEPTANCE_COST * n
            for p, n in ((proposals, count), (slab.proposals[-1], slab.templates[-1]))
        )
        templates += scale * count
        seconds += scale * slab.seconds * work / done * crowding
        doubt += scale * count * max(np.log(proposals / slab.proposals[-1]), 0)
    spread = constants["spread"] * np.exp(constants["spread_by_growth"] * doubt / max(templates, 1))
    return BankForecast(float(max(templates, 1)), float(spread), float(seconds))


def _filled(slab: Filling, gap: float, slowing: float) -> tuple[float, float]:
    """A slab's proposals and templates, once the later half of the proposals has had one hole in `gap`.

    Beyond the pilot, templates grow as a power of the proposals, which itself falls as their power `slowing`.
    """
    proposals, counts = list(slab.proposals), [max(count, _EMPTY_SLAB) for count in slab.templates]
    power = min(np.log2(counts[-1] / np.interp(proposals[-1] / 2, proposals, counts)), 0.85)
    for _ in range(0 if slab.converged else _GROWTH_STEPS):
        proposals.append(proposals[-1] * _GROWTH_STEP)
        counts.append(counts[-1] * _GROWTH_STEP**power)
        power /= _GROWTH_STEP**slowing
    tried = np.array(proposals)
    # As in placement itself, fewer than ten holes say little.
    gaps = tried / 2 / np.maximum(counts - np.interp(tried / 2, tried, counts), 10)
    end = np.exp(np.interp(np.log(gap), np.log(np.maximum.accumulate(gaps)), np.log(tried)))
    return float(end), float(np.interp(end, tried, counts))
