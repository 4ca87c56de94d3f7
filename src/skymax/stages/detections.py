"""Draws from a space's population, each with the detections that it stands for."""

from typing import NamedTuple

import numpy as np

from skymax.bank.full_match import project
from skymax.errors import InputError
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, Injections
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.sensitivity.volumes import TYPICAL_THRESHOLD, volume_of
from skymax.stages.context import Context
from skymax.stages.study.injections import sampler
from skymax.waveforms.model import Model

_AT_ONCE, _SAMPLES = 20_000, 64
_TYPICAL_GAIN = 0.65  # of a detector's antenna pattern, over the signals that it finds


class Detections(NamedTuple):
    """`weight` is each source's part of the sensitive volume, as seen at the sky angle `kappa`."""

    sources: Injections
    kappa: Array
    weight: Array


def draw_detections(
    context: Context, model: Model, count: int, purpose: str, band: NoiseBand | None = None
) -> Detections:
    """With SNRs from the vectorised `model`, in the reference detector's noise or in `band`.

    Each `purpose` has draws of its own. The sources' binaries are in LAL's standard frame.
    """
    space, band, gain = (
        context.space,
        band or context.band(),
        _TYPICAL_GAIN * len(context.config.network.detectors) ** 0.5,
    )
    draw, grid, lots = sampler(space, band.f_lower), band.sparse(_SAMPLES), []
    for lot in range(-(-count // _AT_ONCE)):
        rng = stream(context.config.seed, purpose, context.name, lot)
        sources = draw_injections(space.region(), rng, min(count, _AT_ONCE), band.f_lower, sampler=draw)
        waves, kappa = model.sample(model.adopt(sources.binaries), grid), 2 * sources.polarization
        seen = (
            waves * 0.4**0.5
            if model.basis.holds_for_any_view
            else project(waves, np.cos(kappa), np.sin(kappa))
        )
        reach = gain * np.nan_to_num(np.linalg.norm(seen, axis=(1, 2))).astype(float) / TYPICAL_THRESHOLD
        exponent = context.config.sensitivity.weight_exponent
        volume = volume_of(sources, space.population, space.region(), exponent, reach)
        lots.append(Detections(sources, kappa, volume(reach)))
    weight = np.concatenate([lot.weight for lot in lots])
    if not weight.sum() > 0:
        raise InputError("none of the population lies in the space, within reach")
    sources = Injections.join([lot.sources for lot in lots])
    return Detections(sources, np.concatenate([lot.kappa for lot in lots]), weight)
