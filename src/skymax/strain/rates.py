"""Bringing strain down to the sample rate of the strain beside it."""

from dataclasses import replace

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import Array
from skymax.strain.series import Strain, runs

# The low-pass reaches this many of the slower samples to each side. It is flat to 0.42 of their rate.
_REACH, _KAISER_BETA = 48, 12.0


def resampled_beside(fast: Strain, slow: Strain) -> Strain:
    """`fast` on the clock of `slow`, and NaN wherever that has samples of its own.

    The rumble below the band is huge, so where the two meet, the low-pass must run on into `slow`.
    """
    from scipy import interpolate, signal

    if fast.sample_rate % 1 or slow.sample_rate % 1:
        raise InputError(f"rates of {fast.sample_rate:g} and {slow.sample_rate:g} Hz cannot be joined")
    high, low = int(fast.sample_rate), int(slow.sample_rate)
    up, down = low // np.gcd(low, high), high // np.gcd(low, high)
    # The fast series is extended to start on a sample of the slow one.
    lag, least = (fast.start - slow.start) * low, _REACH * down // up + 2 * down
    ahead = least + np.arange(down)
    before = int(ahead[np.argmin(np.abs((lag - ahead * low / high + 0.5) % 1 - 0.5))])
    samples, offset = (
        np.pad(fast.samples, (before, least), constant_values=np.nan),
        round(lag - before * low / high),
    )
    present = np.isfinite(samples)
    for edge in runs(present).ravel():
        near = np.arange(max(edge - least, 0), min(edge + least, len(samples)))
        known = np.arange(offset + near[0] * up // down - 4, offset + near[-1] * up // down + 5)
        known = known[np.isfinite(_at(slow.samples, known))]
        places, wanted = (known - offset) * down / up, near[~present[near]]
        if len(known) > 8:
            wanted = wanted[(wanted > places[0] - down) & (wanted < places[-1] + down)]
            samples[wanted] = interpolate.make_interp_spline(places, slow.samples[known], 5)(wanted)
    taps = signal.firwin(2 * _REACH * down + 1, 1 / down, window=("kaiser", _KAISER_BETA))
    result = signal.resample_poly(samples, up, down, window=taps)
    result[np.isfinite(_at(slow.samples, offset + np.arange(len(result))))] = np.nan
    return replace(fast, samples=result, start=slow.start + offset / low, sample_rate=slow.sample_rate)


def _at(samples: Array, rows: Array) -> Array:
    return np.where((rows >= 0) & (rows < len(samples)), samples[np.clip(rows, 0, len(samples) - 1)], np.nan)
