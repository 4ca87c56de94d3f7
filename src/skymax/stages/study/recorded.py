"""The recorded strain that a study filters: the config's, or a user's files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skymax.stages.conditioning import refuse_copies, whiten, without_bad_data, without_glitches
from skymax.stages.context import Context
from skymax.stages.search.given_times import GivenTimes
from skymax.strain.conditioning import condition
from skymax.strain.sources import Recorded


def configured_data(context: Context, detectors: Sequence[str]) -> Recorded:
    """The files in `data.strain`, conditioned as a search would, but with one PSD for each detector."""
    data, whitened = context.config.data, {}
    strains = {name: context.strain(data.files(name), name) for name in detectors}
    labels = {name: f"{name} ({', '.join(data.files(name))})" for name in detectors}
    for name, strain in strains.items():
        user_lists = GivenTimes(data, name, np.array([[strain.start, strain.start + strain.duration]]))
        user_lists.warn_of_likely_mistakes()
        screened = without_bad_data(context, name, strain, user_lists.removed)
        with_glitches = whiten(context, name, screened.strain, screened.holes, labels[name])
        whitened[name] = without_glitches(context, with_glitches, data.psd == "estimate").whitened
    refuse_copies(strains, labels, [name for name in detectors if not whitened[name].noiseless])
    return Recorded(whitened)


def strain_files(
    context: Context, detector: str, paths: Sequence[Path], channel: str | None, estimate: bool
) -> Recorded:
    """Whiten one detector's files for `skymax filter --strain`, with no vetoes and no removal of glitches.

    estimate: whether to estimate the PSD, and gate loud samples; otherwise the config's curve is used
    """
    noise, data, strain = context.config.noise, context.config.data, context.strain(paths, detector, channel)
    curve, threshold = (None, data.gate_threshold) if estimate else (context.band(detector).curve, np.inf)
    others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    name = f"{detector} ({paths[0]}{others})"
    whitened = condition(strain, noise.f_lower, noise.f_upper, curve, data.psd_segment, threshold, name)
    return Recorded({detector: whitened})
