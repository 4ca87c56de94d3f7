"""From one detector's recorded strain to clean, whitened data, for a search or for a study's background."""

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
    """The `strain` without what its flags mark, what the user has `removed` by cause, and what skymax finds."""
    category, noise = context.config.data.quality_category, context.config.noise
    given = {"quality flag": _failing(strain, category), **removed}
    # Data that fail category 1 count as missing, so they leave a gap however short they are.
    strain = blanked(strain, _failing(strain, min(category, 1)))
    is_noise = has_noise(strain, _given_curve(context, detector))
    screened = screen(strain, np.concatenate(list(given.values())), (noise.f_lower, noise.f_upper), is_noise)
    return screened._replace(by_cause=given | screened.by_cause)


def whiten(context: Context, detector: str, strain: Strain, holes: Array, name: str) -> Whitened:
    """Whiten screened `strain`, and inpaint its `holes`. Messages call it `name`."""
    noise, curve = context.config.noise, _given_curve(context, detector)
    return condition(
        strain, noise.f_lower, noise.f_upper, curve, context.config.data.psd_segment, name=name, holes=holes
    )


def without_glitches(context: Context, whitened: Whitened, follows_noise: bool) -> Cleaned:
    """`filter.cleaning.clean`, which spares the quieter glitches if the user has raised `gate_threshold`."""
    threshold = context.config.data.gate_threshold
    return clean(whitened, follows_noise, threshold if threshold > DataConfig().gate_threshold else 0.0)


def refuse_copies(strains: Mapping[str, Strain], labels: Mapping[str, str], noisy: Collection[str]) -> None:
    """Refuse any two detectors' `strains` that hold one noise. The `labels` name them in the message.

    A signal without noise may well be the same in both, so one of the two must be among the `noisy`.
    """
    for first, second in itertools.combinations(strains, 2):
        if (first in noisy or second in noisy) and (copy := find_copy(strains[first], strains[second])):
            apart = f", {abs(copy.delay):.3f} s apart" if abs(copy.delay) >= 1e-3 else ""
            raise InputError(
                f"{labels[first]} and {labels[second]} hold identical strain, or a filtered copy of it, "
                f"for {copy.seconds} s{apart}, so its noise would coincide with itself; "
                "give each detector its own data"
            )


def _given_curve(context: Context, detector: str) -> NoiseCurve | None:
    return None if context.config.data.psd == "estimate" else context.band(detector).curve


def _failing(strain: Strain, category: int) -> Array:
    """The segments that fail a quality flag of that `category`, or of a graver one."""
    return merged([flag[:2] for flag in strain.quality_flags if 1 <= flag.category <= category])
