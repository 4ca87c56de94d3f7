"""The kernels that turn a template's basis waveforms into its filters, and their outputs into an SNR.

`snr_rule` defines the filters. They are stored as `waves` stores waveforms: a row of real parts and a row of
imaginary parts for each, the strongest first.
"""

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.parameters import Array
from skymax.physics.statistic import DEGENERATE
from skymax.waveforms.snr_rule import SnrRule

# A weaker half than this changes no SNR by more than a part in a thousand.
NEGLIGIBLE_NORM = 1e-3


@inlined
def wave_power(wave: Array) -> float:
    """In a kernel, NumPy's reductions would make every job that loads it import SciPy."""
    power = 0.0
    for row in range(wave.shape[0]):
        for i in range(wave.shape[1]):
            power += np.float64(wave[row, i]) ** 2
    return power


@inlined
def _largest(values: Array) -> int:
    best = 0
    for n in range(len(values)):
        best = n if values[n] > values[best] else best
    return best


@kernel
def _strongest_orthonormal(wave: Array, rule: SnrRule, filters: Array) -> int:
    """Gram–Schmidt with pivoting: each filter is the strongest basis waveform that the earlier ones leave.

    Fills `filters`, and returns their number.
    """
    rest, power = wave.copy(), np.zeros(len(wave) // 2)
    for k in range(len(power)):
        for i in range(wave.shape[1]):
            power[k] += np.float64(rest[2 * k, i]) ** 2 + np.float64(rest[2 * k + 1, i]) ** 2
    least, count = rule.least_share * wave_power(wave), 0
    while count < rule.most_filters:
        chosen = _largest(power)
        if not power[chosen] > least:
            break
        real, imaginary, scale = filters[2 * count], filters[2 * count + 1], F32(1 / np.sqrt(power[chosen]))
        for i in range(wave.shape[1]):
            real[i], imaginary[i] = scale * rest[2 * chosen, i], scale * rest[2 * chosen + 1, i]
        power[chosen], count = 0, count + 1
        for k in range(len(power)):
            if power[k] > least:
                power[k] = _take_out(real, imaginary, rest[2 * k], rest[2 * k + 1])
    filters[2 * count :] = 0
    return count


@kernel
def _take_out(unit_real: Array, unit_imaginary: Array, real: Array, imaginary: Array) -> np.float32:
    """Remove a wave's projection on a unit one, and return the power that is left."""
    c = s = left = F32(0)
    for i in range(len(real)):
        c += real[i] * unit_real[i] + imaginary[i] * unit_imaginary[i]
        s += imaginary[i] * unit_real[i] - real[i] * unit_imaginary[i]
    for i in range(len(real)):
        real[i] -= c * unit_real[i] - s * unit_imaginary[i]
        imaginary[i] -= c * unit_imaginary[i] + s * unit_real[i]
        left += real[i] ** 2 + imaginary[i] ** 2
    return left


@kernel
def _circular_polarisations(wave: Array, filters: Array) -> float:
    """Write Re and Im of the stronger half, then of the weaker, and return the weaker's norm."""
    plus = cross = real = imaginary = 0.0
    for i in range(wave.shape[1]):
        pr, pi, cr, ci = (
            np.float64(wave[0, i]),
            np.float64(wave[1, i]),
            np.float64(wave[2, i]),
            np.float64(wave[3, i]),
        )
        plus += pr * pr + pi * pi
        cross += cr * cr + ci * ci
        real += pr * cr + pi * ci
        imaginary += pi * cr - pr * ci
    rest = cross - real * real / plus if plus > 0 else 0.0
    weak = 0.0
    if rest > DEGENERATE * cross:
        weak = np.sqrt(max(0.0, 1 - abs(imaginary) / np.sqrt(plus * rest)) / 2)
    if weak < NEGLIGIBLE_NORM:
        # Face on the two are equal, and rounding must not choose: their phases differ by a quarter turn.
        row = 0 if 2 * plus >= cross else 2
        scale = F32(1 / np.sqrt(cross if row else plus))
        for i in range(wave.shape[1]):
            filters[0, i] = scale * wave[row, i]
        for i in range(wave.shape[1]):
            filters[1, i] = scale * wave[row + 1, i]
        filters[2:] = 0
        return 0.0
    one, two, along = (
        F32(0.5 / np.sqrt(plus)),
        F32(np.copysign(0.5, imaginary) / np.sqrt(rest)),
        F32(real / plus),
    )
    for i in range(wave.shape[1]):
        e1r, e1i = one * wave[0, i], one * wave[1, i]
        e2r, e2i = two * (wave[2, i] - along * wave[0, i]), two * (wave[3, i] - along * wave[1, i])
        filters[0, i], filters[1, i], filters[2, i], filters[3, i] = (
            e1r - e2i,
            e1i + e2r,
            e1r + e2i,
            e1i - e2r,
        )
    return weak


@kernel
def fill_filters(wave: Array, rule: SnrRule, filters: Array) -> tuple[int, float]:
    """Fill `filters` from one template's `wave`. They need at least four rows, and unused rows become 0.

    Returns their number, and the norm of the weaker circular polarisation, which is 0 in quadrature.
    """
    if rule.in_quadrature:
        return _strongest_orthonormal(wave, rule, filters), 0.0
    weak = _circular_polarisations(wave, filters)
    return 1 + int(weak > 0), weak


@kernel
def make_filters(waves: Array, rule: SnrRule) -> tuple[Array, Array, Array]:
    """Each template's filters, (template, row, frequency), and then the norms and numbers of `fill_filters`."""
    filters = np.empty((len(waves), 2 * rule.most_filters, waves.shape[2]), F32)
    weak, count = np.empty(len(waves)), np.empty(len(waves), np.int64)
    for n in range(len(waves)):
        count[n], weak[n] = fill_filters(waves[n], rule, filters[n])
    return filters, weak, count


@inlined
def filter_power(rule: SnrRule, number: int, weak: float) -> float:
    """The squared norm of a template's filter of that `number`, given the `weak` of `fill_filters`."""
    return 1.0 if rule.in_quadrature else weak**2 if number else 1 - weak**2


@inlined
def term(power: float, rule: SnrRule) -> float:
    """What a filter whose output has this squared modulus adds to the sum that `to_snr` takes."""
    return power if rule.in_quadrature else np.sqrt(power)


@inlined
def to_snr(total: float, rule: SnrRule) -> float:
    return np.sqrt(total) if rule.in_quadrature else total
