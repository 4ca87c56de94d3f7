"""skymax compile: a tiny study that calls every kernel once, which fills the cache."""

import argparse
import logging

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.bank.placement import Placement, Progress
from skymax.config import PAPER_SPACES, SpaceSettings
from skymax.errors import SkymaxError
from skymax.physics.compiled import cache_root, unsaved
from skymax.physics.grid import Band
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.population import draw_injections
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures, Model
from skymax.search.chisq import power_chisq
from skymax.search.coincidence import Ring, coincide, floor_for
from skymax.search.filtering import filter_segments
from skymax.search.noise import noise_chunk
from skymax.search.segment import Segment


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The cache is $SKYMAX_CACHE, or skymax in the user's cache folder."


def main(_: argparse.Namespace) -> None:
    band, model, failures = Band(NoiseCurve.from_lal()), Model("IMRPhenomPv2"), Failures(0)
    space = SpaceSettings(**PAPER_SPACES["bbh"] | {"chirp_mass": (20, 21)}).region()
    injections, progress = draw_injections(space, np.random.default_rng(0), 8), Progress()
    bank = Templates.of(injections.binaries, model)
    list(Placement(space, band, model, True, 0.9, 2, 0).run(bank, progress, failures))
    for signal_model in (model, Model("IMRPhenomXP")):
        fitting_factors(band, signal_model, injections, [bank], failures)
    segment = Segment.from_periodic(noise_chunk(band, 0, "H1", 0, 16), band)
    (triggers,) = filter_segments(bank, band, [segment], 4, 1, failures)
    power_chisq(bank, band, lambda _, seconds: np.zeros(1024 * seconds, np.complex64), 0, triggers, 4)
    ring = Ring.with_step(segment.spans, 0.1)
    coincide(triggers, triggers, ring, 0.015, floor_for(triggers, triggers, ring, 0.015, 10))
    if unsaved:
        raise SkymaxError(f"{len(unsaved)} kernels could not be saved in {cache_root()}")
    logging.getLogger(__name__).info("the kernels are in %s", cache_root())
