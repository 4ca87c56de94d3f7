"""The fits to numerical relativity that `phenom_d` uses: its coefficients, and the remnant's ringdown.

Frequencies are in units of 1 / M, for the total mass M, and η is the symmetric mass ratio.
"""

import numpy as np

from skymax.kernels.compiling import kernel
from skymax.physics.parameters import Array

# The first row of each group of coefficients in the table. For the amplitude they are ρ₁ to ρ₃ (inspiral),
# the value at the middle of the intermediate region, and γ₁ to γ₃ (merger and ringdown). For the phase they
# are σ₁ to σ₄ (inspiral), β₁ to β₃ (intermediate), and α₁ to α₅ (merger and ringdown).
RHO, MID_AMPLITUDE, GAMMA, SIGMA, BETA, RINGDOWN = 0, 3, 4, 7, 11, 14

# Khan et al. 2016 (arXiv:1508.07253), table V. Each row holds the coefficients of
# 1, η, then ξ^n (1, η, η²) for n = 1, 2, 3, where ξ = χ_PN - 1.
# fmt: off
_TABLE = np.array([
    [3931.89797, -17395.7587, 3132.37555, 343965.861, -1216256.58, -70698.0060, 1383907.18, -3966276.19,
     -60017.5242, 803515.118, -2091710.37],
    [-40105.4765, 112253.017, 23561.6961, -3476180.70, 11375936.7, 754313.113, -13084760.4, 36444584.9,
     596226.612, -7427790.11, 18928977.5],
    [83208.3547, -191237.726, -210916.245, 8717975.08, -26914942.4, -1988980.65, 30888030.0, -83908702.8,
     -1453503.20, 17063529.0, -42748659.7],
    [0.814983873, 2.57475535, 1.16101980, -2.36277718, 6.77103871, 0.757078294, -2.72568969, 7.11403804,
     0.176693415, -0.797869098, 2.11623915],
    [0.00692740274, 0.0302047429, 0.00630802434, -0.120741307, 0.262715989, 0.00341517736, -0.107793386,
     0.270989670, 0.000737418594, -0.0274962104, 0.0733150789],
    [1.01034440, 0.000899312201, 0.283949117, -4.04975296, 13.2078282, 0.103962785, -7.02505916, 24.7848924,
     0.0309320248, -2.69240239, 9.60937446],
    [1.30816156, -0.00553772969, -0.0678291794, -0.668983497, 3.40314797, -0.0529657737, -0.992379320,
     4.82068121, -0.00613413987, -0.384292533, 1.75617544],
    [2096.55200, 1463.74932, 1312.54933, 18307.3300, -43534.1441, -833.288954, 32047.3200, -108609.450,
     452.251364, 8353.43955, -44531.3250],
    [-10114.0565, -44631.0111, -6541.30876, -266959.234, 686328.323, 3405.63722, -437507.721, 1631817.13,
     -7462.64856, -114585.252, 674402.469],
    [22933.6583, 230960.008, 14961.0840, 1194018.13, -3104223.97, -3038.16662, 1872032.28, -7309145.01,
     42738.2287, 467502.019, -3064853.50],
    [-14621.7152, -377812.858, -9608.68263, -1710892.53, 4332924.60, -22366.6833, -2501971.64, 10274495.9,
     -85360.3008, -570025.344, 4396844.35],
    [97.8974733, -42.6597309, 153.484210, -1417.06208, 2752.86141, 138.740647, -1433.65851, 2857.74190,
     41.0251095, -423.680738, 850.359434],
    [-3.28270196, -9.05138447, -12.4154497, 55.4716448, -106.051099, -11.9530446, 76.8070462, -155.331729,
     -3.41292616, 25.5723776, -54.4080367],
    [-2.51564298e-5, 1.97502569e-5, -1.83706715e-5, 2.18863170e-5, 8.25024032e-5, 7.15737125e-6,
     -5.57800001e-5, 1.91420829e-4, 5.44716626e-6, -3.22061010e-5, 7.97401671e-5],
    [43.3151471, 638.633268, -32.8576875, 2415.89383, -5766.87517, -61.8545931, 2953.96776, -8986.29058,
     -21.5714358, 981.215822, -3239.56649],
    [-0.0702020945, -0.162697985, -0.187251469, 1.13831365, -2.83341963, -0.171379557, 1.71975493,
     -4.53971715, -0.0499834374, 0.606207206, -1.68276962],
    [9.59880724, -397.054386, 16.2021262, -1574.82870, 3600.34108, 27.0924297, -1786.48236, 5152.91938,
     11.1757101, -577.799942, 1808.73076],
    [-0.0298948738, 1.40221064, -0.0735604947, 0.833700654, 0.224000828, -0.0552028700, 0.566718634,
     0.718693197, -0.0155074374, 0.157503228, 0.210768157],
    [0.997440828, -0.00788444971, -0.0590469012, 1.39587124, -4.51663160, -0.0558534314, 1.75165800,
     -5.99020897, -0.0179453365, 0.596509779, -2.06088794],
])
# fmt: on


@kernel
def fitted_coefficients(x1: float, chi1: float, chi2: float) -> Array:
    """Return IMRPhenomD's 19 fitted coefficients for one binary. `RHO`, `GAMMA` and the like index them.

    x1: the heavier body's share of the total mass, at least 1/2
    chi1, chi2: the heavier and the lighter body's dimensionless spins along the orbital angular momentum
    """
    eta = x1 * (1 - x1)
    xi = (chi1 + chi2) / 2 * (1 - 76 / 113 * eta) + (2 * x1 - 1) * (chi1 - chi2) / 2 - 1
    result = np.empty(len(_TABLE))
    for row in range(len(_TABLE)):
        total = 0.0
        # This is Horner's rule in ξ. The columns of ξ³, ξ² and ξ start at 8, 5 and 2.
        for n in (8, 5, 2):
            total = xi * (total + _TABLE[row, n] + eta * (_TABLE[row, n + 1] + eta * _TABLE[row, n + 2]))
        result[row] = _TABLE[row, 0] + eta * _TABLE[row, 1] + total
    return result


@kernel
def ringdown(x1: float, chi1: float, chi2: float, chi_p: float) -> tuple[float, float]:
    """Return the remnant's ringdown frequency and damping frequency, in units of 1 / (the binary's mass).

    x1: the heavier body's share of the total mass
    chi1, chi2: the dimensionless spins along the orbital angular momentum
    chi_p: the effective precession spin, which adds to the remnant's spin in quadrature; 0 for IMRPhenomD

    The remnant's spin and mass are from Husa et al. 2016 (arXiv:1508.07250), and the Kerr (2, 2) mode is the
    rational fit of Pratten et al. 2020 (arXiv:2001.11412).
    """
    eta, s = x1 * (1 - x1), x1**2 * chi1 + (1 - x1) ** 2 * chi2
    # The remnant's dimensionless spin is `a`, and its component along the orbital angular momentum is
    # `along`.
    orbit = 3.46410162 + eta * (-4.39924730 + eta * (9.39729219 - 13.1809499 * eta))
    high = -1.35468066 + 4.10896203 * eta + s * (-0.867696935 + 2.06404684 * eta)
    spin = -0.0850917821 - 5.83702932 * eta + s * (0.101466524 - 2.09677470 * eta + s * high)
    along = s + eta * (orbit + s * spin)
    a = np.copysign(min(np.hypot(along, chi_p * x1**2), 1.0), along)

    # `radiated` is the share of the total mass that gravitational waves carry away. For its fit, the total
    # spin `s` is rescaled to run from -1 to 1.
    s /= 1 - 2 * eta
    radiated = eta * (0.0559744698 + eta * (0.580951076 + eta * (-0.960672668 + 3.35241125 * eta)))
    radiated *= 1 + s * (-0.00303023359 + eta * (-2.00661109 + 7.70505678 * eta))
    radiated /= 1 + s * (-0.671440305 + eta * (-1.47569294 + 7.30467621 * eta))

    # The mode's frequencies are ratios of polynomials in `a`, in units of 1 / (the remnant's mass).
    b = a * a
    f_ring = 0.05947169566573468 + b * (
        0.09535606290986028 + b * (-0.02501704155363241 + b * 0.0027489038393368)
    )
    f_ring += a * (
        -0.14989771215394762 + b * (0.02260924869042963 + b * (-0.0058524382409972 + b * 5.821983163193e-4))
    )
    f_ring /= (
        1
        - 2.8570126619966296 * a
        + b * (2.373335413978394 + b * (-0.6036964688511505 + b * 0.0873798215084077))
    )
    f_damp = 0.014158792290965177 + b * (
        0.026822526296575368 + b * (-0.004843996907020524 + b * 1.504546201236794e-4)
    )
    f_damp += a * (-0.036989395871554566 + b * (8.490933750566702e-4 - b * 1.4745235759327472e-4))
    f_damp /= (
        1
        - 2.5900842798681376 * a
        + b * (1.8952576220623967 + b * (-0.31416610693042507 + b * 0.0090027194122041))
    )
    return f_ring / (1 - radiated), f_damp / (1 - radiated)
