"""Downsampling strain, so that `formats.strain_joining` can join files of different sample rates."""

from dataclasses import replace

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import Array
from skymax.strain.series import Strain, runs

# The low-pass reaches `_REACH` of the slower samples to each side, and has a Kaiser window of `_KAISER_BETA`.
# It is flat to 0.42 of their rate.
_REACH, _KAISER_BETA = 48, 12.0


def resampled_beside(fast: Strain, slow: Strain) -> Strain:
    """Return `fast` resampled at the sample times of `slow`, with NaN wherever `slow` already has data.

    The noise below the band is huge, so a low-pass that met an edge would ring loudly. Where the two series
    meet, `fast` is therefore first extended with values that are interpolated from `slow`.

    Raises an InputError if either sample rate is not a whole number of hertz.
    """
    from scipy import interpolate, signal

    if fast.sample_rate % 1 or slow.sample_rate % 1:
        raise InputError(f"rates of {fast.sample_rate:g} and {slow.sample_rate:g} Hz cannot be joined")
    fast_rate, slow_rate = int(fast.sample_rate), int(slow.sample_rate)
    # `down` fast samples last as long as `up` slow ones.
    up, down = slow_rate // np.gcd(slow_rate, fast_rate), fast_rate // np.gcd(slow_rate, fast_rate)
    lag = (fast.start - slow.start) * slow_rate  # in slow samples
    margin = _REACH * down // up + 2 * down  # the fast samples that the low-pass needs beyond an edge
    # Of the paddings that are long enough, take the one that starts the series nearest to a slow sample.
    paddings = margin + np.arange(down)
    padding = int(paddings[np.argmin(np.abs((lag - paddings * slow_rate / fast_rate + 0.5) % 1 - 0.5))])
    samples = np.pad(fast.samples, (padding, margin), constant_values=np.nan)
    offset = round(lag - padding * slow_rate / fast_rate)  # the index in `slow` at which `samples` starts
    present = np.isfinite(samples)
    for edge in runs(present).ravel():
        # `near` and `wanted` index the fast samples, and `known` the slow ones, which lie at `places` among
        # the fast.
        near = np.arange(max(edge - margin, 0), min(edge + margin, len(samples)))
        known = np.arange(offset + near[0] * up // down - 4, offset + near[-1] * up // down + 5)
        known = known[np.isfinite(_at(slow.samples, known))]
        places, wanted = (known - offset) * down / up, near[~present[near]]
        # A spline of degree 5 fills the missing samples, but no further than `down` beyond the known ones.
        if len(known) > 8:
            wanted = wanted[(wanted > places[0] - down) & (wanted < places[-1] + down)]
            samples[wanted] = interpolate.make_interp_spline(places, slow.samples[known], 5)(wanted)
    taps = signal.firwin(2 * _REACH * down + 1, 1 / down, window=("kaiser", _KAISER_BETA))
    result = signal.resample_poly(samples, up, down, window=taps)
    result[np.isfinite(_at(slow.samples, offset + np.arange(len(result))))] = np.nan
    return replace(fast, samples=result, start=slow.start + offset / slow_rate, sample_rate=slow.sample_rate)


def _at(samples: Array, rows: Array) -> Array:
    """Return `samples[rows]`, with NaN for the rows that are out of range."""
    return np.where((rows >= 0) & (rows < len(samples)), samples[np.clip(rows, 0, len(samples) - 1)], np.nan)
