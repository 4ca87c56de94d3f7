"""Turn one detector's recorded strain into clean, whitened data, as the config asks.

A search (`search.data`) and a study's recorded background (`study.recorded`) both call `without_bad_data`,
`whiten` and `without_glitches`, in that order.
"""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from skymax.config.data import DataConfig
from skymax.errors import InputError
from skymax.filter.cleaning import Cleaned, clean
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array
from skymax.stages.context import Context
from skymax.strain.bad_data import Screened, blanked, screen
from skymax.strain.conditioning import condition, has_noise
from skymax.strain.independence import find_copy
from skymax.strain.segments import merged
from skymax.strain.series import Strain
from skymax.strain.whitened import Whitened


def without_bad_data(
    context: Context, detector: str, strain: Strain, removed: Mapping[str, Array]
) -> Screened:
    """Take out of `strain` what its quality flags mark, what the user has removed, and what `screen` finds.

    removed: for each cause, such as a veto, the GPS segments that the user's lists take out

    The result's `by_cause` has the segments of all three kinds.
    """
    category, noise = context.config.data.quality_category, context.config.noise
    marked = {"quality flag": _failing(strain, category), **removed}
    # Data that fail category 1 count as missing, so they leave a gap however short they are.
    strain = blanked(strain, _failing(strain, min(category, 1)))
    is_noise = has_noise(strain, _configured_curve(context, detector))
    screened = screen(strain, np.concatenate(list(marked.values())), (noise.f_lower, noise.f_upper), is_noise)
    return screened._replace(by_cause=marked | screened.by_cause)


def whiten(context: Context, detector: str, strain: Strain, holes: Array, name: str) -> Whitened:
    """Whiten screened `strain`, and inpaint the GPS segments `holes`. Messages call the strain `name`."""
    noise, psd_segment = context.config.noise, context.config.data.psd_segment
    curve = _configured_curve(context, detector)
    return condition(strain, noise.f_lower, noise.f_upper, curve, psd_segment, name=name, holes=holes)


def without_glitches(context: Context, whitened: Whitened, follows_noise: bool) -> Cleaned:
    """Remove glitches with `filter.cleaning.clean`, sparing the quieter ones if `gate_threshold` was raised.

    follows_noise: whether to correct for PSD drift and wandering lines too, as suits an estimated PSD
    """
    threshold = context.config.data.gate_threshold
    return clean(whitened, follows_noise, threshold if threshold > DataConfig().gate_threshold else 0.0)


def refuse_copies(strains: Mapping[str, Strain], labels: Mapping[str, str], noisy: Collection[str]) -> None:
    """Raise an error if two detectors' `strains` hold the same noise, which would coincide with itself.

    labels: what the message calls each detector's strain
    noisy: the detectors whose strain has noise. A signal without noise may well be the same in two detectors,
        so a pair is tested only if one of the two is among these.
    """
    for first, second in itertools.combinations(strains, 2):
        if (first in noisy or second in noisy) and (copy := find_copy(strains[first], strains[second])):
            apart = f", {abs(copy.delay):.3f} s apart" if abs(copy.delay) >= 1e-3 else ""
            raise InputError(
                f"{labels[first]} and {labels[second]} hold identical strain, or a filtered copy of it, "
                f"for {copy.seconds} s{apart}, so its noise would coincide with itself; "
                "give each detector its own data"
            )


def _configured_curve(context: Context, detector: str) -> NoiseCurve | None:
    """The noise curve to whiten with, or None if the PSD is to be estimated from the strain."""
    return None if context.config.data.psd == "estimate" else context.band(detector).curve


def _failing(strain: Strain, category: int) -> Array:
    """The segments that fail a quality flag of that `category`, or of a graver one."""
    return merged([flag[:2] for flag in strain.quality_flags if 1 <= flag.category <= category])
