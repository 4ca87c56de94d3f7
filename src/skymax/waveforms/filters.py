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

# A circular polarisation of smaller norm is dropped, which changes no SNR by more than a part in a thousand.
NEGLIGIBLE_NORM = 1e-3


@inlined
def wave_power(wave: Array) -> float:
    """Return the sum of the squares of one wave, (row, frequency).

    It is a plain loop because, in a kernel, NumPy's reductions would make every job that loads it import
    SciPy.
    """
    power = 0.0
    for row in range(wave.shape[0]):
        for i in range(wave.shape[1]):
            power += np.float64(wave[row, i]) ** 2
    return power


@inlined
def _largest(values: Array) -> int:
    """Return the index of the largest value, as `np.argmax` would."""
    best = 0
    for n in range(len(values)):
        best = n if values[n] > values[best] else best
    return best


@kernel
def _strongest_orthonormal(wave: Array, rule: SnrRule, filters: Array) -> int:
    """Fill `filters` with orthonormal combinations of a template's basis waveforms, and return their number.

    This is Gram–Schmidt with pivoting: each filter is the basis waveform that has the most power left once
    the earlier filters are taken out. It ends at the limits of the `rule`. `wave` and `filters` are
    (row, frequency), and unused rows become 0.
    """
    residual, power = wave.copy(), np.zeros(len(wave) // 2)
    for k in range(len(power)):
        for i in range(wave.shape[1]):
            power[k] += np.float64(residual[2 * k, i]) ** 2 + np.float64(residual[2 * k + 1, i]) ** 2
    least, count = rule.least_share * wave_power(wave), 0
    while count < rule.most_filters:
        chosen = _largest(power)
        if not power[chosen] > least:
            break
        real, imaginary, scale = filters[2 * count], filters[2 * count + 1], F32(1 / np.sqrt(power[chosen]))
        for i in range(wave.shape[1]):
            real[i], imaginary[i] = scale * residual[2 * chosen, i], scale * residual[2 * chosen + 1, i]
        # The new filter is taken out of the other waveforms, except those already too weak to be chosen.
        power[chosen], count = 0, count + 1
        for k in range(len(power)):
            if power[k] > least:
                power[k] = _take_out(real, imaginary, residual[2 * k], residual[2 * k + 1])
    filters[2 * count :] = 0
    return count


@kernel
def _take_out(unit_real: Array, unit_imaginary: Array, real: Array, imaginary: Array) -> np.float32:
    """Subtract from a waveform, in place, its projection on a unit one, and return the power that is left."""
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
    """Fill `filters` with a template's two circular polarisations, and return the weaker one's norm.

    This is the kernel form of `physics.statistic.circular_polarisations`. `wave` has Re and Im of h+ and h×,
    (4, frequency). `filters` gets those of the stronger circular polarisation and then of the weaker. If the
    weaker is negligible, its rows and its norm are 0, and the stronger has unit norm.
    """
    # These sum to |h+|², |h×|², and Re and Im of <h+|h×>.
    plus = cross = real = imaginary = 0.0
    for i in range(wave.shape[1]):
        pr, pi = np.float64(wave[0, i]), np.float64(wave[1, i])
        cr, ci = np.float64(wave[2, i]), np.float64(wave[3, i])
        plus += pr * pr + pi * pi
        cross += cr * cr + ci * ci
        real += pr * cr + pi * ci
        imaginary += pi * cr - pr * ci
    # `across` is the power left in h× once the nearest real multiple of h+ is subtracted.
    across = cross - real * real / plus if plus > 0 else 0.0
    weak = 0.0
    if across > DEGENERATE * cross:
        weak = np.sqrt(max(0.0, 1 - abs(imaginary) / np.sqrt(plus * across)) / 2)
    if weak < NEGLIGIBLE_NORM:
        # The one filter is h+, unless h× is much stronger. Face on they are equally strong, and rounding
        # must not choose between them, since their phases differ by a quarter turn.
        row = 0 if 2 * plus >= cross else 2
        scale = F32(1 / np.sqrt(cross if row else plus))
        for i in range(wave.shape[1]):
            filters[0, i] = scale * wave[row, i]
        for i in range(wave.shape[1]):
            filters[1, i] = scale * wave[row + 1, i]
        filters[2:] = 0
        return 0.0
    # The filters are e1 ± i e2, where e1 is h+ and e2 is what is left of h×, each scaled to a norm of 1/2.
    # The sign of e2 is chosen to put the stronger filter first.
    e1_scale, e2_scale = F32(0.5 / np.sqrt(plus)), F32(np.copysign(0.5, imaginary) / np.sqrt(across))
    along = F32(real / plus)
    for i in range(wave.shape[1]):
        e1r, e1i = e1_scale * wave[0, i], e1_scale * wave[1, i]
        e2r, e2i = e2_scale * (wave[2, i] - along * wave[0, i]), e2_scale * (wave[3, i] - along * wave[1, i])
        filters[0, i], filters[1, i] = e1r - e2i, e1i + e2r
        filters[2, i], filters[3, i] = e1r + e2i, e1i - e2r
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
    """Make the filters of a batch of `waves`, (template, row, frequency).

    Returns the filters, also (template, row, frequency); the norm of each template's weaker circular
    polarisation, which is 0 in quadrature; and each template's number of filters.
    """
    filters = np.empty((len(waves), 2 * rule.most_filters, waves.shape[2]), F32)
    weak, count = np.empty(len(waves)), np.empty(len(waves), np.int64)
    for n in range(len(waves)):
        count[n], weak[n] = fill_filters(waves[n], rule, filters[n])
    return filters, weak, count


@inlined
def filter_power(rule: SnrRule, number: int, weak: float) -> float:
    """Return the squared norm of a template's filter `number`, given the norm `weak` from `fill_filters`."""
    return 1.0 if rule.in_quadrature else weak**2 if number else 1 - weak**2


@inlined
def snr_term(power: float, rule: SnrRule) -> float:
    """Return what one filter adds to the sum that `to_snr` takes, given its output's squared modulus."""
    return power if rule.in_quadrature else np.sqrt(power)


@inlined
def to_snr(total: float, rule: SnrRule) -> float:
    """Return the SNR, given the `total` of `snr_term` over a template's filters."""
    return np.sqrt(total) if rule.in_quadrature else total
