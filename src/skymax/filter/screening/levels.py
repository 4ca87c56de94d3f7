"""Sets the levels of a screen from the share of triggers that it may lose, in Gaussian noise.

Suppose that a child's unit filters have the outputs z at one of its triggers. The parent's filters then have
M z, where M holds their overlaps with the child's, plus fresh noise from whatever part of them the child's do
not span. The parent's SNR is the length of that vector. A level is the height that this SNR misses only as
often as is allowed, over the z that noise gives at the threshold.
"""

import numpy as np
from scipy import special

from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array
from skymax.physics.randomness import even_points
from skymax.waveforms.snr_rule import SnrRule

_DRAWS, _FALL_DRAWS = 32, 6
_STEPS = 4  # of Newton's method, which bring a level within 0.01
# Noise makes a peak's fall to the nearest sample scatter by about this many times the share that falls.
_FALL_SCATTER = 1.5


def parent_levels(
    rule: SnrRule, threshold: Array, norms: Array, overlaps: Array, fall: Array | float, lost: float
) -> Array:
    """Return for each child the level that its parent's peak falls below for the share `lost` of triggers.

    rule, threshold: the children's, of which the second is (child,)
    norms: (child, filter), as in `ShortFilters`
    overlaps: (child, parent's filter, child's filter), of the unit filters
    fall: (child,), the share by which the parent's peak has fallen half a sample from its top, if the level
        is for its highest sample; or 0, if it is for the top itself
    """
    count = norms.shape[1]
    # With one filter, z has only one direction that matters, and the draws need cover only the fall.
    draws = _DRAWS if count > 1 else _FALL_DRAWS if np.any(fall) else 1
    points = np.vstack([(np.arange(draws) + 0.5) / draws, even_points(draws, 2 * count - 1)]).T.astype(F32)
    # The first coordinate is the peak's distance from a sample. The others give z its direction, evenly.
    fallen = np.asarray(fall, F32)[..., None] * points[:, 0] ** 2
    moduli = np.sqrt(np.diff(np.sort(points[:, 1:count]), prepend=0, append=1)).astype(F32)
    directions = moduli * np.exp(2j * np.pi * points[:, count:]).astype(np.complex64)
    # `length` is how long z must be in each direction to reach the threshold, and `weights` how often it is.
    length = threshold[:, None].astype(F32) / np.maximum(
        rule.snr(norms.T[:, :, None] * moduli.T[:, None], axis=0), 0.2
    )
    weights = length ** (2 * count - 2) * np.exp((length.min(axis=1, keepdims=True) ** 2 - length**2) / 2)
    seen = (overlaps.reshape(-1, count).astype(np.complex64) @ directions.T).reshape(len(norms), count, -1)
    unseen = np.clip(1 - (seen.real**2 + seen.imag**2).sum(axis=1), 1e-4, 1 - 1e-4)
    # The fresh noise at right angles to M z only lengthens the vector.
    mean = np.sqrt((1 - unseen) * length**2 + (2 * count - 1) * unseen) * (1 - fallen)
    scatter = np.sqrt(unseen + (_FALL_SCATTER * fallen) ** 2)
    return _level_for(mean, scatter, length**2 / mean, weights, lost)


def sample_levels(reached: Array, scatter: Array, fall: Array, lost: float) -> Array:
    """Return the levels that the highest sample of an estimate of the SNR misses for the share `lost`.

    reached, scatter: (template,), the mean and the scatter of the estimate's top, at the threshold
    fall: (template,), as in `parent_levels`
    """
    fallen = fall[:, None] * ((np.arange(_FALL_DRAWS) + 0.5) / _FALL_DRAWS) ** 2
    mean, scatter = reached[:, None] * (1 - fallen), np.hypot(scatter[:, None], _FALL_SCATTER * fallen)
    return _level_for(mean, scatter, reached[:, None], np.ones(mean.shape), lost)


def _level_for(mean: Array, scatter: Array, steepness: Array, weights: Array, lost: float) -> Array:
    """Return the level, (template,), that an estimate of a trigger's SNR misses for the share `lost`.

    All the arrays are (template, draw).

    mean, scatter: of the estimate, which is Gaussian, for a trigger just at the threshold
    steepness: most triggers are a little louder. Their number falls by a factor e as the mean rises by 1 over
        this.
    weights: how common each draw is
    """
    weights = weights / weights.sum(axis=1, keepdims=True)
    level = (mean + float(special.ndtri(lost)) * scatter).min(axis=1, keepdims=True)
    for _ in range(_STEPS):
        score = (level - mean) / scatter
        # A Gaussian tail falls at least as fast as e^(score × distance), which bounds the louder ones.
        share = weights * steepness / (steepness + np.maximum(-score, 0) / scatter)
        missed = np.sum(share * special.ndtr(score), axis=1, keepdims=True) + 1e-30
        slope = np.sum(share * np.exp(-(score**2) / 2) / scatter, axis=1, keepdims=True) / np.sqrt(2 * np.pi)
        level = level + np.clip(np.log(lost / missed) * missed / (slope + 1e-30), -0.5, 0.5).astype(
            level.dtype
        )
    return level[:, 0]


def chance_above(level: Array, filters: int) -> Array:
    """Return the chance that noise takes the quadrature sum of so many unit `filters` above each `level`."""
    return special.gammaincc(filters, np.maximum(level, 0) ** 2 / 2)


def peak_rate(level: Array, filters: int, bandwidth: Array) -> Array:
    """Return about how many peaks a second that sum has above a high `level`, by Rice's formula.

    bandwidth: the filters', in Hz, rms
    """
    return np.sqrt(2 * np.pi) * bandwidth * np.clip(level, 1, 100) * chance_above(level, filters)
