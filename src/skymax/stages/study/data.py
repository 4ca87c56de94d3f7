"""The sources of strain that a config or a user's files stand for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.stages.conditioning import refuse_copies, whiten, without_bad_data, without_glitches
from skymax.stages.context import Context
from skymax.stages.search.given_times import GivenTimes
from skymax.strain.conditioning import condition
from skymax.strain.sources import Recorded, Simulated, Source


def configured_source(context: Context, detectors: Sequence[str], chunks: Sequence[int]) -> Source:
    """These chunks of `background.source`. The files in `data.strain` are one chunk."""
    config = context.config
    if config.background.source == "simulated":
        return Simulated(context.bands(detectors), config.seed, chunks, config.background.chunk_duration)
    if list(chunks) != [0]:
        raise InputError(f"--chunk {max(chunks)}: with background.source: data, all the strain is chunk 0")
    return configured_data(context, detectors)


def configured_data(context: Context, detectors: Sequence[str]) -> Recorded:
    """The files in `data.strain`, conditioned as a search would, but with one PSD for each detector."""
    data, whitened = context.config.data, {}
    strains = {name: context.strain(data.files(name), name) for name in detectors}
    labels = {name: f"{name} ({', '.join(data.files(name))})" for name in detectors}
    for name, strain in strains.items():
        given = GivenTimes(data, name, np.array([[strain.start, strain.start + strain.duration]]))
        given.warn_of_likely_mistakes()
        screened = without_bad_data(context, name, strain, given.removed)
        with_glitches = whiten(context, name, screened.strain, screened.holes, labels[name])
        whitened[name] = without_glitches(context, with_glitches, data.psd == "estimate").whitened
    refuse_copies(strains, labels, [name for name in detectors if not whitened[name].noiseless])
    return Recorded(whitened)


def strain_files(
    context: Context, detector: str, paths: Sequence[Path], channel: str | None, estimate: bool
) -> Recorded:
    """One detector's files as they are, for `skymax filter --strain`.

    They are whitened by the config's curve, or else by an `estimate`, and only then are loud samples gated.
    """
    noise, data, strain = context.config.noise, context.config.data, context.strain(paths, detector, channel)
    curve, threshold = (None, data.gate_threshold) if estimate else (context.band(detector).curve, np.inf)
    name = f"{detector} ({paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''})"
    return Recorded(
        {detector: condition(strain, noise.f_lower, noise.f_upper, curve, data.psd_segment, threshold, name)}
    )
