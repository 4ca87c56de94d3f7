"""The step that draws the signals whose fitting factors a study finds."""

from pathlib import Path

import numpy as np

from skymax.config.spaces import SpaceConfig
from skymax.errors import InputError
from skymax.formats.injections import read_injections, write_injections
from skymax.formats.population import read_population
from skymax.physics.parameters import Injections, chirp_mass
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.physics.sources import Sampler, Spins, from_examples, uniform_in_space
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.waveforms.templates import drawn_for, with_model_named


def spins_of(space: SpaceConfig) -> Spins | None:
    """The distribution of the population's spins, or None for the paper's population with its usual spins."""
    population = space.population
    spins = Spins(population.spin_shape, population.tilts, population.aligned_share, population.tilt_width)
    return spins if population.has_custom_spins or population.is_cosmological else None


def sampler(space: SpaceConfig, f_ref: float) -> Sampler:
    """Return the function that draws the binaries of the space's population, with spins at `f_ref` (Hz)."""
    population = space.population
    if population.file:
        draws = read_population(population.file, population.mass_frame, population.cosmology)
        return from_examples(space.region(), f_ref, *draws, population.universe())
    return uniform_in_space(space.region(), f_ref, spins_of(space), population.drawn_slope)


def batch_of(injections: Injections, batch: int | None, batches: int) -> Injections:
    """One of so many `batches` of the signals, or all of them if `batch` is None.

    A batch holds neighbouring chirp masses, so that its job needs only some of the bank.
    """
    if batch is None:
        return injections
    if batch >= batches:
        raise InputError(f"--batch {batch}: the config has batches 0 to {batches - 1}")
    order = np.argsort(chirp_mass(injections.binaries), kind="stable")
    return injections[np.array_split(order, batches)[batch]]


def make_injections(context: Context, output: Path, batch: int | None = None, cross_check: str = "") -> None:
    """Write the signals of the study or of a `cross_check`, drawn or from the user's file, or one `batch`."""
    space, f_ref, check = context.space, context.config.noise.f_lower, context.cross_check(cross_check)
    model, sizes = context.model((check or space.models).signal), check or space.injections
    if space.injections.file and not check:
        injections = with_model_named(read_injections(space.injections.file, f_ref), model)
    else:
        rng = stream(context.config.seed, "injections", context.name, cross_check)
        boosts_rare = space.injections.boost_rare and not check
        drawn = draw_injections(space.region(), rng, sizes.count, f_ref, boosts_rare, sampler(space, f_ref))
        model.require_makeable(drawn.binaries, f_ref, "signal")
        injections = drawn_for(drawn, model, f_ref)
    injections = batch_of(injections, batch, sizes.batches)
    settings = dependencies.injections(context.config, context.name, cross_check)
    write_injections(output, injections, context.provenance(settings, batch=batch))
