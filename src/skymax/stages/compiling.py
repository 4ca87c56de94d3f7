"""The work of `skymax compile`: a tiny study that calls every kernel once, and so fills the kernel cache."""

import logging

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.bank.placement import Placement, Progress
from skymax.bank.prior import Prior
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.config import LOST_TRIGGERS
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.errors import SkymaxError
from skymax.filter.chisq import power_chisq
from skymax.filter.filtering import Filter
from skymax.filter.grouping import Grouper
from skymax.filter.running import filter_excerpts
from skymax.formats.config import load_config, override
from skymax.kernels.compiling import cache_root, unsaved
from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import make_binaries
from skymax.physics.population import draw_injections
from skymax.ranking.registry import ranking_names, ranking_statistic
from skymax.significance.sampling import Sampling
from skymax.stages.context import Context
from skymax.stages.quiet import quietly
from skymax.stages.search.running import search
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt
from skymax.waveforms.basis import HARMONICS, MODES, POLARISATIONS
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

_HEAVY = PAPER_SPACES["bbh"] | {"chirp_mass": (20, 21)}  # these waveforms are short, and so quick to use


def compile_kernels() -> None:
    _exercise_placement_and_filter()
    _exercise_rankings()
    _exercise_search()
    if unsaved:
        raise SkymaxError(f"{len(unsaved)} kernels could not be saved in {cache_root()}")
    logging.getLogger(__name__).info("the kernels are in %s", cache_root())


def _exercise_search() -> None:
    """Search 32 s of noise with two heavy templates. The result is thrown away."""
    config = override(
        load_config("paper"), {"data": {"ranking": "bayes", "prior": "even", "single_threshold": 3.5}}, {}
    )
    band, binaries = NoiseBand(NoiseCurve.from_lal()), make_binaries([30.0, 40.0], 25.0)
    strain = {name: noise_chunk(band, 0, name, 0, 32) for name in PAPER_NETWORK.detectors}
    with quietly():
        search(
            Context(config, "bbh"),
            [POLARISATIONS.bank_of(binaries, "IMRPhenomD", band.f_lower)],
            None,
            strain,
        )


def _exercise_rankings() -> None:
    """Sample a few false alarms under each ranking statistic. The results are thrown away."""
    band, space = NoiseBand(NoiseCurve.from_lal()), SpaceConfig(**_HEAVY).region()
    model = Model("IMRPhenomPv2", basis=HARMONICS)
    bank = Templates.of(draw_injections(space, np.random.default_rng(0), 8).binaries, model)
    # The 8 templates serve as the sources too, all seen at the angle κ = 0 and with the weight 1.
    prior = Prior.of(bank, [band] * 2, bank, np.zeros(8), np.ones(8))
    config = load_config("paper")
    Model("IMRPhenomXPHM", basis=MODES).chirps(bank.binaries[:1], band.sparse(32), np.ones((1, 32)))
    for name in ranking_names("trials"):
        statistic = ranking_statistic(name)(bank, PAPER_NETWORK.detectors, config, prior)
        # Each event is filtered with 3 neighbours, the seed is 0, and 2 draws are clustered over 1 s.
        Sampling(statistic.trials(band), bank, [band] * 2, statistic.windows.max(), 3, 0).run(2, 1.0)


def _exercise_placement_and_filter() -> None:
    """Run a study's steps on 8 heavy binaries, which serve as both signals and templates.

    Only the calls matter, since they compile the kernels. The results are thrown away, and the numbers need
    only keep the work small.
    """
    band, model, failures = NoiseBand(NoiseCurve.from_lal()), Model("IMRPhenomPv2"), Failures(0)
    space = SpaceConfig(**_HEAVY).region()
    injections = draw_injections(space, np.random.default_rng(0), 8)
    bank = Templates.of(injections.binaries, model)
    # First come a precessing placement (True) with the minimal match 0.9, and an aligned one with 0.97 and no
    # seed templates. Both have the convergence 2 and the random seed 0. `list` runs each to its end.
    list(Placement(space, band, model, True, 0.9, 2, 0).run(bank, Progress(), failures))
    aligned = Placement(space, band, Model("IMRPhenomXAS"), False, 0.97, 2, 0)
    list(aligned.run(bank[:0], Progress(), failures))
    # Next come fitting factors, for signals of the templates' model and of another.
    for signal_model in (model, Model("IMRPhenomXP")):
        fitting_factors(band, signal_model, injections, [bank], failures)
    # The filter gets 16 s of noise (seed 0, chunk 0), with an SNR threshold of 4 and a trigger window of 1 s.
    excerpt = Excerpt.from_periodic(noise_chunk(band, 0, PAPER_NETWORK.reference, 0, 16), band)
    (triggers,) = filter_excerpts(bank, band, [excerpt], 4, 1, failures)
    # So few templates are not worth screening, which must therefore be asked for.
    screening = Filter(bank, band, [excerpt], 4, 1, LOST_TRIGGERS, failures)
    for group in Grouper(bank, band).to_screen():
        screening.run(group, screening.screen(group))
    # The χ² has 4 bins. It is given spectra of zeros up to 1,024 Hz, whose times count from GPS 0.
    power_chisq(bank, band, lambda _, seconds: np.zeros(1024 * seconds, np.complex64), 0, triggers, 4)
    # Both detectors get the same triggers. The slides are 0.1 s apart, with a timing allowance of 5 ms. About
    # 10 events are kept, and clustered over 1 s.
    by_detector = dict.fromkeys(PAPER_NETWORK.detectors, triggers)
    slide_group = SlideGroup.with_step(excerpt.segments, 0.1)
    cluster([slide(by_detector, slide_group, PAPER_NETWORK.windows(0.005), 10)], 1)
