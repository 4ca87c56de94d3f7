"""Measuring how well a merger can fit a transient, so `cleaning` never removes a loud signal as a glitch.

A small, fixed bank of aligned-spin templates stands for every merger, whatever bank is being searched. It
can be coarse: a wavelet (see `wavelets`) fits at most a third of a light binary's power, so even a poor
template does better.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, chirp_mass, chirp_time, make_binaries
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.model import Model
from skymax.waveforms.waves import polarisations

# The templates end at `_HIGHEST_HZ`. `_RATE` is the sample rate (Hz) of the complex SNR series.
_HIGHEST_HZ, _RATE = 512.0, 512
_WIDEST_STEP = 1.12  # the largest ratio between neighbouring chirp masses


class _Group(NamedTuple):
    """A part of the fixed bank, whose templates are filtered together.

    chirp_masses: the lowest and the highest, in solar masses
    spins: the aligned spins that each chirp mass gets, the same on both bodies
    lasting_s: each template is cut to this many seconds before its end
    excerpt_s: the duration of the data that are filtered
    step_s, step_hz: neighbouring templates differ by at most `step_s` in their chirp time from `step_hz`
    model, mass_ratio: those of all its templates
    inclination, phases: the viewing angle (rad), and how many orbital phases each binary gets. These matter
        only to a model with higher modes
    snr_factor: multiplies its templates' SNRs, before they are compared with a wavelet's
    """

    chirp_masses: tuple[float, float]
    spins: tuple[float, ...]
    lasting_s: float
    excerpt_s: int
    step_s: float
    step_hz: float
    model: str = "IMRPhenomD"
    mass_ratio: float = 1.5
    inclination: float = 0.0
    phases: int = 1
    snr_factor: float = 1.0


# A merger's loudest wavelet lies where the noise is least, which is within 3 s of the end even for two
# neutron stars. Light binaries need no spins, since another chirp mass serves as well.
_GROUPS = (
    _Group((7, 250), (-0.6, 0, 0.6), 1.0, 2, 0.06, 30),
    _Group((0.8, 7), (0,), 3.0, 8, 0.03, 100),
    # A heavy, unequal merger that is seen from the side needs higher modes. They fit low-frequency blips
    # better too, and such mergers are rare, so these templates must beat a wavelet by more.
    _Group((12, 110), (-0.5, 0, 0.6), 1.0, 2, 0.06, 30, "IMRPhenomXHM", 8, 1.2, phases=6, snr_factor=0.96),
)


class Chirp(NamedTuple):
    """A template's fit to the data: its SNR, its GPS end time, and its chirp mass in solar masses."""

    snr: float
    end_time: float
    chirp_mass: float


def best_chirp(whitened: Whitened, time: float, frequency: float, slack: float, enough: float) -> Chirp:
    """Return the loudest fit of a template whose track passes through a transient's time and frequency.

    time, frequency: of the transient, in GPS seconds and Hz
    slack: how far (s) from `time` the track may pass `frequency`. It is widened by 30% of the time that the
        template then has left.
    enough: an SNR. Once a group of templates reaches it, the later groups are not tried.

    The fit's SNR is 0 if no template passes that frequency. A template's *track* is its time at each
    frequency.
    """
    best = Chirp(0.0, time, 1.0)
    for group in _GROUPS:
        bins, filters, masses = _filters(whitened.band, group)
        # Only the templates that are not zero at the transient's frequency, the `rows`, are tried.
        column = int(np.clip(frequency * group.excerpt_s - bins.start, 0, filters.shape[1] - 2))
        phase_step = filters[:, column + 1] * filters[:, column].conj()
        rows = np.flatnonzero(phase_step)
        if not len(rows):
            continue
        # The slope of a template's phase gives how long (s) before its end it passes the frequency.
        time_left = -np.angle(phase_step[rows]) / (2 * np.pi) * group.excerpt_s
        start = time - group.excerpt_s / 2
        spectrum = whitened.excerpt(start, group.excerpt_s)[bins]
        series = fft.ifft(filters[rows] * spectrum, _RATE * group.excerpt_s, norm="forward", overwrite_x=True)
        # Each SNR series is searched only about the end time that puts the transient on its track. `centres`
        # and `reaches` are in samples.
        centres, reaches = (time - start + time_left) * _RATE, (slack + 0.3 * np.abs(time_left)) * _RATE
        for row, outputs, centre, reach in zip(rows, series, centres, reaches, strict=True):
            first = max(int(centre - reach), 0)
            snr = group.snr_factor * np.abs(outputs[first : int(centre + reach) + 2])
            if snr.max(initial=0) > best.snr:
                best = Chirp(float(snr.max()), start + (first + int(snr.argmax())) / _RATE, masses[row])
        if best.snr >= enough:
            break
    return best


@functools.lru_cache(maxsize=4)
def _filters(band: NoiseBand, group: _Group) -> tuple[slice, Array, Array]:
    """Return the matched filters of a group's templates, for an excerpt of `group.excerpt_s` seconds.

    The results are the slice of the excerpt's frequency bins that is used; the conjugates of the whitened
    templates there, with unit norm, (template, frequency); and their chirp masses, (template,).
    """
    binaries, (bins, grid) = _binaries(group), band_bins(band, group.excerpt_s)
    count, masses = np.searchsorted(grid.frequencies, _HIGHEST_HZ), chirp_mass(binaries)
    waves = np.nan_to_num(polarisations(Model(group.model).sample(binaries, grid))[:, 0, :count])
    # Each template is cut to its last `lasting_s` seconds, and fades in over the first fifth of them.
    lasting = chirp_time(masses[:, None], grid.frequencies[:count]) / group.lasting_s
    waves = waves * np.clip(5 * (1 - lasting), 0, 1)
    units = waves.conj() / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30)
    return slice(bins.start, bins.start + count), units.astype(np.complex64), masses


@functools.cache
def _binaries(group: _Group) -> Array:
    """Return the masses and spins of a group's templates, stepping down from its highest chirp mass."""
    # `masses` starts as a list of the highest chirp mass alone.
    lightest, *masses = group.chirp_masses
    while masses[-1] > lightest:
        # The chirp time goes as the chirp mass to the power -5/3, so this ratio lengthens it by `step_s`.
        by_time = (1 + group.step_s / chirp_time(masses[-1], group.step_hz)) ** 0.6
        masses.append(masses[-1] / min(by_time, _WIDEST_STEP))
    phases = 2 * np.pi * np.arange(group.phases) / group.phases
    (mchirp, spin, phase), q = map(np.ravel, np.meshgrid(masses, group.spins, phases)), group.mass_ratio
    mass2 = mchirp * (1 + q) ** 0.2 / q**0.6
    return make_binaries(
        q * mass2, mass2, spin1z=spin, spin2z=spin, inclination=group.inclination, coa_phase=phase
    )
