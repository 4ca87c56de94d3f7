"""A candidate's rough masses and distance, from the terms of its Bayes factor.

B is a sum over templates and trial sources, so those terms are its posterior. Each template stands for the
prior's sources that match it best, and takes their masses. This is coarser than parameter estimation, and has
the search's prior and waveform model.
"""

import functools

import numpy as np
from scipy.special import ndtri

from skymax.physics.parameters import Array
from skymax.physics.randomness import even_points
from skymax.physics.universe import Universe
from skymax.ranking.bayes.monte_carlo import LOG_DISTANCE_STEP
from skymax.ranking.events import SOURCE_QUANTILES

_DRAWS = 1024
_UNIVERSE = Universe("Planck15")  # as in the catalogues of LIGO, Virgo and KAGRA
# Faint sources are the commoner, so the optimal SNR is likely to lie this over ρ below the measured ρ.
_BIAS = 4.5


@functools.cache
def _points() -> Array:
    return np.vstack([(np.arange(_DRAWS) + 0.5) / _DRAWS, even_points(_DRAWS, 3).clip(1e-3, 1 - 1e-3)])


def source_quantiles(by_distance: Array, masses: Array, snr: float) -> Array:
    """Return the `SOURCE_QUANTILES` of each of `events.SOURCE_PARAMETERS`: (parameter, quantile).

    by_distance: (window, bin), B's terms by ln (σ / ρ), from `BayesFactor.by_window`
    masses: (window, source, 2), the detector-frame masses of sources that each window's template stands for
    snr: the event's network SNR, in the noise that it was ranked in
    """
    term, within_bin, amplitude, source = _points()
    running = np.cumsum(by_distance)
    window, step = np.divmod(np.searchsorted(running, term * running[-1]), by_distance.shape[1])
    # σ / ρ is the distance at which the source's optimal SNR would be the measured one.
    snr = max(snr, 5.0)
    distance = np.exp(LOG_DISTANCE_STEP * (step + within_bin)) * snr / (snr - _BIAS / snr + ndtri(amplitude))
    # B takes space for Euclidean. The weights make the mergers even in comoving volume and in their own time.
    near, far = (_UNIVERSE.volume_within(_UNIVERSE.redshift(distance * factor)) for factor in (1, 1.01))
    weight = (far - near) / distance**3 + 1e-300
    redshift = _UNIVERSE.redshift(distance)
    mass1, mass2 = masses[window, (source * masses.shape[1]).astype(int)].T / (1 + redshift)
    chirp_mass = (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2
    values = [mass1, mass2, chirp_mass, distance, redshift]
    return np.quantile(values, SOURCE_QUANTILES, axis=1, weights=weight, method="inverted_cdf").T
