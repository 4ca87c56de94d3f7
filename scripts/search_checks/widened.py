"""Sampled rates over predicted ones, as more of the bank may ring with each trial. The draws are the same."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from case import Case
from recorded import Mark

from skymax.formats.records import read_record
from skymax.significance.rate_curve import Sampled
from skymax.stages.study.predicting import sample_background

_NEIGHBOURS = (16, 128, 600, 3000)
_SNRS = np.array([7.3, 8.0, 9.5])


def check(case: Case, draws: float) -> dict[str, Any]:
    predicted, rows = case.predicted().rate(_SNRS), []
    for count in _NEIGHBOURS:
        context = case.changed(thresholds={"neighbours": count, "draws": round(draws)})
        path = case.kept(f"widened-{count}-{draws:.0f}.hdf", partial(sample_background, context, case.bank))
        own = read_record(path, "sampled rates", Sampled)[0]
        rate, error = (np.interp(_SNRS, own.levels, column) / predicted for column in (own.rate, own.error))
        rows.append({"neighbours": count, "sampled_over_predicted": rate, "error": error})
    return {"snr": _SNRS, "rows": rows}


def marks(found: dict[str, Any]) -> Iterator[Mark]:
    """At the highest SNR, which is near the thresholds. 5% in rate is 0.005 in SNR."""
    ratio = {row["neighbours"]: row["sampled_over_predicted"][-1] for row in found["rows"]}
    yield Mark.near("sampled over predicted rate, with 16 neighbours", ratio[16], 1, within=0.2)
    yield Mark.near("rate with 3,000 neighbours over that with 600", ratio[3000] / ratio[600], 1, within=0.05)
