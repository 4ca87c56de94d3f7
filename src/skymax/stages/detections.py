"""Draw sources from a space's population, each weighted by how often it would be detected.

The weighted banks, the templates' priors and the signals that measure a search all start from such draws.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.full_match import project
from skymax.errors import InputError
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array, Injections
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.physics.sources import uniform_in_space
from skymax.sensitivity.volumes import TYPICAL_THRESHOLD, volume_of
from skymax.stages.context import Context
from skymax.stages.study.injections import sampler
from skymax.waveforms.model import Model

_SOURCES_PER_BATCH, _WAVES_AT_ONCE = 20_000, 2000  # these bound the memory
_FREQUENCY_SAMPLES = 64  # of the sparse grid on which an optimal SNR is summed
_BROAD_SLOPE = -1.9  # the broad prior is drawn as chirp mass to this power, which is near to 1 / (m₁ m₂)
_TYPICAL_GAIN = 0.65  # of an antenna pattern: about the cube root of the sky's mean of (F+² + F×²)^(3/2)


class Detections(NamedTuple):
    """Sources with their weights. Each field has one row for each source.

    sources: their parameters, with the binaries in LAL's standard frame
    kappa: the angle κ at which a detector sees cos κ h+ + sin κ h×, which is twice the polarisation angle
    weight: each one's share of the sensitive volume (Gpc³), as seen at that angle. Each batch of draws adds
        up to the whole volume, so use only the weights' ratios.
    """

    sources: Injections
    kappa: Array
    weight: Array


def draw_prior(
    context: Context, model: Model, count: int, purpose: str, band: NoiseBand | None = None
) -> Detections:
    """Draw the sources that a weighted bank and its prior follow. The arguments are `draw_detections`'.

    With `broad_prior`, detections are uniform in the logarithms of both detector-frame masses, with isotropic
    spins of uniform magnitude. Otherwise they are those of the space's population.
    """
    if not context.space.broad_prior:
        return draw_detections(context, model, count, purpose, band)
    region, f_ref = context.space.region(), context.config.noise.f_lower
    rng = stream(context.config.seed, purpose, "broad")
    draw = uniform_in_space(region, f_ref, slope=_BROAD_SLOPE)
    sources = draw_injections(region, rng, count, f_ref, sampler=draw)
    weight = sources.weight / (sources.binaries["mass1"] * sources.binaries["mass2"])
    return Detections(sources, 2 * sources.polarization, weight)


def draw_detections(
    context: Context, model: Model, count: int, purpose: str, band: NoiseBand | None = None
) -> Detections:
    """Draw sources, and weight each by the volume within which it would reach `TYPICAL_THRESHOLD`.

    model: a vectorised model, which gives the SNRs
    count: how many to draw; more than one batch's worth is rounded up to whole batches
    purpose: labels the random stream, so that each purpose has independent draws
    band: the noise, by default the reference detector's
    """
    space, config, band = context.space, context.config, band or context.band()
    # One typical gain stands for every source's place on the sky, with the detectors added in quadrature.
    gain = _TYPICAL_GAIN * len(config.network.detectors) ** 0.5
    draw, grid = sampler(space, band.f_lower), band.sparse(_FREQUENCY_SAMPLES)
    batches, batch_size = [], min(count, _SOURCES_PER_BATCH)
    for number, _ in enumerate(range(0, count, _SOURCES_PER_BATCH)):
        rng = stream(config.seed, purpose, context.name, number)
        sources = draw_injections(space.region(), rng, batch_size, band.f_lower, sampler=draw)
        binaries, kappa = model.adopt(sources.binaries), 2 * sources.polarization
        subsets = (slice(start, start + _WAVES_AT_ONCE) for start in range(0, len(kappa), _WAVES_AT_ONCE))
        snr = np.concatenate([_snr_at_1_mpc(model, binaries[rows], kappa[rows], grid) for rows in subsets])
        reach = gain * snr / TYPICAL_THRESHOLD  # in Mpc
        volume = volume_of(
            sources, space.population, space.region(), config.sensitivity.weight_exponent, reach
        )
        batches.append(Detections(sources, kappa, volume(reach)))
    all_sources, kappas, weights = zip(*batches, strict=True)
    if not (weight := np.concatenate(weights)).sum() > 0:
        raise InputError("none of the population lies in the space, within reach")
    return Detections(Injections.join(list(all_sources)), np.concatenate(kappas), weight)


def _snr_at_1_mpc(model: Model, binaries: Array, kappa: Array, grid: Grid) -> Array:
    """Return each binary's optimal SNR at 1 Mpc, in one detector, or 0 if its waveform cannot be made.

    kappa: (binary,), the angle (rad) that mixes the polarisations into h+ cos κ + h× sin κ
    grid: the frequencies, with the detector's noise. Waves on it are whitened, so a norm is an SNR
    """
    waves = model.sample(binaries, grid)  # (binary, real or imaginary part of each waveform, frequency)
    # A basis of harmonics describes the binary from every viewing angle at once, so there is no h+ and h×
    # to mix. Its waveforms together have the power of h+ face on, and the mean over angles is 0.4 of that.
    if model.basis.holds_for_any_view:
        observed = waves * 0.4**0.5
    else:
        observed = project(waves, np.cos(kappa), np.sin(kappa))
    return np.nan_to_num(np.linalg.norm(observed, axis=(1, 2))).astype(float)
