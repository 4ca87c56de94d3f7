"""Elementary functions for numba kernels, written as polynomials with no branches.

A loop that calls the C maths library cannot use SIMD instructions. These functions are inlined and let it do
so, which makes a waveform ten times cheaper.
"""

import numpy as np
from numpy.typing import NDArray

from skymax.kernels.compiling import inlined

F32 = np.float32
TWO_PI = 2 * np.pi


@inlined
def cos_sin(angle: float) -> tuple[np.float32, np.float32]:
    """Return the cosine and sine of `angle` (radians) in single precision, good to 1e-6.

    Whole turns are removed in double precision, so a phase of many cycles stays accurate. Taylor series give
    the functions of half the remaining angle, and the double-angle formulae give the result.
    """
    turns = angle * (1 / TWO_PI)
    x = F32((turns - np.rint(turns)) * np.pi)  # half of the reduced angle
    y = x * x
    sine = F32(1 / 120) + y * (F32(-1 / 5040) + y * (F32(1 / 362880) + y * F32(-1 / 39916800)))
    sine = x + x * y * (F32(-1 / 6) + y * sine)
    cosine = F32(-1 / 720) + y * (F32(1 / 40320) + y * (F32(-1 / 3628800) + y * F32(1 / 479001600)))
    cosine = F32(1) + y * (F32(-1 / 2) + y * (F32(1 / 24) + y * cosine))
    return cosine * cosine - sine * sine, F32(2) * sine * cosine


@inlined
def log(x: float) -> float:
    """Return the natural logarithm, to double precision, of a positive float that is not subnormal.

    The float's bits give x = mantissa × 2^exponent. Then ln(mantissa) = 2 artanh(s) is summed as a series in
    s = (mantissa - 1) / (mantissa + 1), which is small.
    """
    bits = np.float64(x).view(np.int64)
    # The constant is the bits of 1/√2, and a float's exponent starts at bit 52.
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 1/√2 and √2
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    y = s * s
    tail = 1 / 11 + y * (1 / 13 + y * (1 / 15 + y * (1 / 17 + y / 19)))
    return exponent * np.log(2.0) + 2 * s * (
        1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9 + y * tail))))
    )


@inlined
def arctan(x: float) -> float:
    """Return the arctangent to 1e-6. The angle is halved twice, so that a short Taylor series is enough."""
    x = x / (1 + np.sqrt(1 + x * x))
    x = x / (1 + np.sqrt(1 + x * x))
    y = x * x
    return 4 * x * (1 - y * (1 / 3 - y * (1 / 5 - y * (1 / 7 - y * (1 / 9 - y * (1 / 11 - y / 13))))))


@inlined
def decay(x: float) -> float:
    """Return exp(-x) for x > -4, with an absolute error below 1e-5.

    A short Taylor series gives exp(x / 32), and its reciprocal is squared five times.
    """
    y = x / 32
    root = 1 / (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y / 720))))))
    root *= root
    root *= root
    root *= root
    root *= root
    return root * root


@inlined
def count_below(rising: NDArray[np.floating], value: float) -> int:
    """Return how many entries of the sorted array `rising` are below `value`, as `np.searchsorted` does.

    A kernel that calls numba's `np.searchsorted` loads scipy.linalg, which slows a job's start.
    """
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low
