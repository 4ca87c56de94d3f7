"""Sampled rates beside those that time slides count in Gaussian noise."""

from typing import Any

import numpy as np
from case import Case

from skymax.coincidence.candidates import rank
from skymax.coincidence.rankings import plain_snr
from skymax.coincidence.tiers import Background
from skymax.sensitivity.searches import volume_beyond
from skymax.stages.searching import live_triggers, ranked_candidates
from skymax.strain.simulating import noise_chunk

_RATES = (1e4, 1e3, 1e2, 1e1, 1.0, 0.1)  # a year
_LEAST_EVENTS, _SIGNALS, _SLIDE_EVENTS = 30, 1000, 400


def _compared(case: Case, ranking: str, background: Background, years: float) -> list[dict[str, float]]:
    curve, rows = case.sampled(ranking).curve(0.9), []
    for far in (far for far in _RATES if far * years >= _LEAST_EVENTS):
        sampled = curve.threshold(far)["snr"]
        counted = np.interp(np.log(far), np.log(background.far), background.ranking)
        (rate,), _ = background.at(np.array([sampled]))
        rows.append(
            {"far_per_year": far, "sampled": sampled, "counted": counted, "counted_over_sampled": rate / far}
        )
    return rows


def _slope(case: Case, background: Background, rates: list[float]) -> float:
    """Of ln (the signals' density in ln B over the counted noise's), between the first and the last rate."""
    population, ladders = case.signals(_SIGNALS)
    far = np.geomspace(rates[0], rates[-1], 2 * len(rates) - 1)
    edges = np.interp(np.log(far), np.log(background.far), background.ranking)
    volumes = [volume_beyond(population, ladders.needed_snr(edge)).sum() for edge in edges]
    # Noise falls as e^-x within a bin, so its density at the middle is not quite its mean there.
    noise = -np.diff(far) / np.sinh(np.diff(edges) / 2)
    signals = -np.diff(volumes) / np.diff(edges)
    return float(np.polyfit((edges[1:] + edges[:-1]) / 2, np.log(signals / noise), 1)[0])


def check(case: Case, hours: float) -> dict[str, Any]:
    context, seconds = (
        case.changed(data={"ranking": "bayes", "slide_events": _SLIDE_EVENTS}),
        round(3600 * hours),
    )
    config = context.config
    source, ring = case.whitened(
        {name: noise_chunk(band, config.seed, name, 0, seconds) for name, band in context.bands().items()}
    )
    triggers = live_triggers(context, case.templates, source, ring)
    loud = {name: own[own.snr >= config.background.single_threshold] for name, own in triggers.items()}
    backgrounds = {"bayes": ranked_candidates(context, case.templates, source, ring, triggers).background}
    if not case.templates.are_harmonic:
        backgrounds["snr"] = rank(loud, plain_snr, ring, config.background).background
    years = ring.background_time / (365.25 * 86400)
    found: dict[str, Any] = {name: _compared(case, name, own, years) for name, own in backgrounds.items()}
    slope = _slope(case, backgrounds["bayes"], [row["far_per_year"] for row in found["bayes"]])
    return found | {"hours": hours, "background_years": years, "slope": slope}
