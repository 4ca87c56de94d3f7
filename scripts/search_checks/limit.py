"""What ever denser aligned and harmonic banks find, beside the given bank. All meet the same signals."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from case import Case
from recorded import Mark

from skymax.sensitivity.averages import ratio_of_sums
from skymax.sensitivity.comparison import volume_beyond
from skymax.stages.bank.placing import place

_MINIMAL_MATCHES = {"fine": (0.97, 0.98, 0.99, 0.995), "harmonic": (0.97, 0.98, 0.99)}


def _volumes(case: Case, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each signal's part of the volume, and its best template."""
    population, ladders = case.signals(count)
    return volume_beyond(population, ladders.needed_snr(case.threshold())), ladders.template


def check(case: Case, count: float) -> dict[str, Any]:
    (given, template), rows = _volumes(case, round(count)), []
    for kind, levels in _MINIMAL_MATCHES.items():
        for level in levels:
            context = case.changed(spaces={case.context.name: {kind: {"minimal_match": level}}})
            own = Case(
                case.context, case.kept(f"{kind}-{level}.hdf", partial(place, context, kind)), case.folder
            )
            ratio = ratio_of_sums(_volumes(own, round(count))[0], given, template)
            found = {"templates": len(own.templates), "volume": ratio.value, "error": ratio.error}
            rows.append({"kind": kind, "minimal_match": level} | found)
            print(rows[-1], flush=True)
    return {"signals": len(given), "banks": rows}


def marks(found: dict[str, Any]) -> Iterator[Mark]:
    """The claim is that banks denser than the presets', of minimal match 0.98, find no more."""
    for kind in _MINIMAL_MATCHES:
        volumes = {row["minimal_match"]: row["volume"] for row in found["banks"] if row["kind"] == kind}
        for level in (level for level in volumes if level > 0.98):
            gain = volumes[level] / volumes[0.98]
            yield Mark.near(f"{kind}: volume at {level} over that at 0.98", gain, 1, within=0.01)
