"""The part `recovered`: how much of a loud, very unequal signal's SNR does `skymax search` report?

The signals are of the config's signal model, with any spin direction and orientation, and are not weighted.
So the edge-on ones, which a bank without higher modes matches worst, count as much as any.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scripts.validation.pass_marks import Mark
from scripts.validation.ranked_rows import columns
from scripts.validation.search_checks.case import LEAD_S, Case
from skymax.physics.population import START_GPS, draw_injections
from skymax.physics.randomness import stream
from skymax.ranking.snr_series import filters_of
from skymax.strain.injecting import at_times
from skymax.waveforms.templates import drawn_for

_MASS_RATIOS, _NETWORK_SNR = (8.0, 10.0), 25.0  # about GW190814's
_SPACING_S, _FOUND_WITHIN_S = 20, 0.3
_SLIDE_STEP_S = 47.0  # long, since no false-alarm rate is read


def check(case: Case, count: float) -> dict[str, Any]:
    context, band = case.context, case.context.band()
    rng, region = stream(context.config.seed, "recovered"), context.space.region()
    drawn = draw_injections(replace(region, mass_ratio=_MASS_RATIOS), rng, round(count), band.f_lower)
    times = START_GPS + LEAD_S + _SPACING_S * (np.arange(len(drawn)) + 0.1 * rng.random(len(drawn)))
    signals = at_times(drawn_for(drawn, context.model(context.space.models.signal), band.f_lower), times)
    snr, name = np.full(len(times), _NETWORK_SNR), f"recovered-{len(times)}"
    strain = case.kept(f"strain-{name}", lambda folder: case.write_signals(signals, snr, folder))
    output = case.searched(strain, name, _SLIDE_STEP_S, ranking="bayes", slide_events=10)
    listed = columns(output / "candidates.csv")
    is_near = np.abs(times[:, None] - listed["gps_time"]) < _FOUND_WITHIN_S
    # The list is in order of ranking, so `argmax` takes the best candidate. A lost signal counts as 0.
    best, is_found = is_near.argmax(axis=1), is_near.any(axis=1)
    found_snr = listed["network_snr"][best] * is_found
    # Noise adds 2 to ρ² for each of a template's filters in each detector, which is no part of the signal.
    templates = case.templates[listed["template_id"][best].astype(int)]
    (filters,) = filters_of(templates, [band.uniform(16)], templates.rule)
    from_noise = 2 * len(context.bands()) * np.diff(filters.starts)
    share = np.sqrt(np.maximum(found_snr**2 - from_noise, 0)) / _NETWORK_SNR
    return {
        "signals": len(times),
        "found": int(is_found.sum()),
        "as_listed": found_snr.mean() / _NETWORK_SNR,
        "without_noise": share.mean(),
        "standard_error": share.std() / np.sqrt(len(share)),
    }


def marks(figures: dict[str, Any]) -> Iterator[Mark]:
    yield Mark("mean share of the SNR that is recovered", figures["without_noise"], 0.96)
