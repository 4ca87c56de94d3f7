"""The step that draws signals."""

from pathlib import Path

import numpy as np

from skymax.config.spaces import SpaceConfig
from skymax.errors import InputError
from skymax.formats.injections import read_injections, write_injections
from skymax.formats.population import read_population
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.physics.sources import Sampler, Spins, from_examples, uniform_in_space
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.waveforms.templates import drawn_for, with_model_named


def spins_of(space: SpaceConfig) -> Spins | None:
    """None for the paper's."""
    own = space.population
    spins = Spins(own.spin_shape, own.tilts, own.aligned_share, own.tilt_width)
    return spins if own.has_own_spins or own.is_cosmological else None


def sampler(space: SpaceConfig, f_ref: float) -> Sampler:
    """What draws the binaries of the space's population."""
    own = space.population
    if own.file:
        draws = read_population(own.file, own.mass_frame, own.cosmology)
        return from_examples(space.region(), f_ref, *draws, own.universe())
    return uniform_in_space(space.region(), f_ref, spins_of(space), own.drawn_slope)


def make_injections(context: Context, output: Path, batch: int | None = None, cross_check: str = "") -> None:
    """A batch holds neighbouring chirp masses, so that it meets only a part of the bank."""
    own, f_ref, check = (
        context.space.injections,
        context.config.noise.f_lower,
        context.cross_check(cross_check),
    )
    model = context.model((check or context.space.models).signal)
    if own.file and not check:
        injections = with_model_named(read_injections(own.file, f_ref), model)
    else:
        rng = stream(context.config.seed, "injections", context.name, cross_check)
        drawn = draw_injections(
            context.space.region(),
            rng,
            (check or own).count,
            f_ref,
            own.boost_rare and not check,
            sampler(context.space, f_ref),
        )
        model.require_makeable(drawn.binaries, f_ref, "signal")
        injections = drawn_for(drawn, model, f_ref)
    if batch is not None:
        if batch >= (batches := (check or own).batches):
            raise InputError(f"--batch {batch}: the config has batches 0 to {batches - 1}")
        order = np.argsort(chirp_mass(injections.binaries), kind="stable")
        injections = injections[np.array_split(order, batches)[batch]]
    settings = dependencies.injections(context.config, context.name, cross_check)
    write_injections(output, injections, context.provenance(settings, batch=batch))
