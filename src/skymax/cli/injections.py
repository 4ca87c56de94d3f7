"""skymax injections: batches of neighbouring chirp masses, so that each meets only a part of the bank."""

import argparse

import numpy as np

from skymax.cli.stage import Stage, add_options, number
from skymax.errors import InputError
from skymax.formats.injections import read_injections, write_injections
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.physics.templates import drawn_for, with_model_named
from skymax.pipeline import settings


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument(
        "--batch", type=number(int, 0), metavar="N", help="write only this one of the config's batches"
    )
    parser.add_argument("--cross-check", default="", metavar="NAME", help="draw that cross-check's signals")


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own, f_ref, check = stage.space.injections, stage.config.noise.f_lower, args.cross_check
    if check and check not in stage.space.cross_checks:
        raise InputError(f"--cross-check {check}: spaces.{stage.name}.cross_checks has no such key")
    rng = stream(stage.config.seed, "injections", stage.name, check)
    model = stage.model(stage.space.cross_checks.get(check, stage.space.models).signal)
    if own.file and not check:
        injections = with_model_named(read_injections(own.file, f_ref), model)
    else:
        count, boost = stage.space.cross_checks.get(check, own).count, own.boost_rare and not check
        drawn = draw_injections(stage.space.region(), rng, count, f_ref, boost)
        model.require_makeable(drawn.binaries, f_ref, "signal")
        injections = drawn_for(drawn, model, f_ref)
    if args.batch is not None:
        batches = stage.space.cross_checks.get(check, own).batches
        if args.batch >= batches:
            raise InputError(f"--batch {args.batch}: the config has batches 0 to {batches - 1}")
        order = np.argsort(chirp_mass(injections.binaries), kind="stable")
        injections = injections[np.array_split(order, batches)[args.batch]]
    write_injections(
        args.output,
        injections,
        stage.provenance(settings.injections(stage.config, stage.name, check), batch=args.batch),
    )
