"""What the side-by-side parts need of skymax beyond its commands and public API."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from scripts.benchmarks.bench import BAND, Result
from scripts.benchmarks.workloads import Workload
from skymax.bank.fitting import fitting_factors
from skymax.bank.reference import reference_matches
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.filter.grouping import Grouper
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.filter.transform import correlate, plan
from skymax.formats.injections import write_injections
from skymax.formats.provenance import Provenance
from skymax.physics.network import PAPER_NETWORK
from skymax.physics.parameters import Bank, Injections
from skymax.physics.population import draw_injections
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.templates import Templates


def signals(workload: Workload, count: int, precessing: bool = False) -> Injections:
    """Signals from the workload's region. They precess if its templates do, or if asked to."""
    limits = {"chirp_mass": workload.mchirp} if workload.mchirp else {"total_mass": workload.total_mass}
    region, rng = SpaceConfig(**PAPER_SPACES[workload.space] | limits).region(), np.random.default_rng(7)
    injections = draw_injections(region, rng, count)
    if precessing or workload.precessing:
        return injections
    return replace(
        injections, binaries=region.draw(rng, count, precessing=False, chirp_times=False, f_ref=30.0)
    )


def save_signals(path: Path, injections: Injections) -> Path:
    write_injections(path, injections, Provenance())
    return path


def templates(bank: Bank, aligned: str = "IMRPhenomD") -> Templates:
    models = (Model(aligned), Model("IMRPhenomPv2"))
    return Templates.from_bank(bank, BAND, models, models)


def signal_templates(workload: Workload, count: int) -> Templates:
    """Random precessing NSBH templates."""
    model = Model("SpinTaylorF2", 5)
    return Templates.of(model.adopt(signals(workload, count, precessing=True).binaries), model)


def full_transform_fitting_factors(approximant: str, injections: Injections, bank: Bank) -> np.ndarray:
    """Return each signal's match with the template that the fast search names as its best.

    The match is from LAL's waveforms at full resolution, so it judges a peer's bank and skymax's alike.
    """
    model = Model(approximant)
    rows = templates(bank, "IMRPhenomD" if model.precesses else approximant)
    best = fitting_factors(BAND, model, injections, [rows], Failures(0)).template_id
    return np.array(
        [reference_matches(BAND, model, injections[n], rows[row])[0, 0] for n, row in enumerate(best)]
    )


def noise(duration: int, chunk: int = 0) -> Excerpt:
    return Excerpt.from_periodic(noise_chunk(BAND, 1, PAPER_NETWORK.reference, chunk, duration), BAND)


def filter_seconds(bank: Templates, excerpts: list[Excerpt]) -> float:
    """CPU seconds of filtering, with the making of templates but without the start-up."""
    filter_excerpts(bank[:1], BAND, excerpts[:1], 5.0, 1.0, Failures(0))
    start = time.process_time()
    filter_excerpts(bank, BAND, excerpts, 5.0, 1.0, Failures(0))
    return time.process_time() - start


def lane_transform(size: int) -> Callable[[], None]:
    """Return a call of the compiled transform kernel: 16 lanes of `size` points, all below threshold."""
    data, filters = np.ones((2, size), np.float32), np.ones((size // 8, 8, 2, 16), np.int16)
    call = functools.partial(correlate, data, filters, np.zeros((2, 16), np.float32), SKY_MAXED, plan(size))
    call()
    return call


def _transform_seconds(bank: Templates, duration: int) -> float:
    """Return what the bank's blocks cost in the transform kernel alone, with everything in the cache."""
    calls = sum(
        -(-len(g.rows) // (16 // g.filter_count))
        * duration
        / (g.duration - g.late + g.early)
        * g.points
        / 4096
        for g in Grouper(bank, BAND).plain()
    )
    call = lane_transform(4096)
    start = time.process_time()
    for _ in range(5000):
        call()
    return calls * (time.process_time() - start) / 5000


def _completeness(bank: Templates, count: int) -> Result:
    """Return the share of the plain filter's triggers that skymax finds, for about `count` templates."""
    excerpt, some = noise(256), bank[:: len(bank) // count]
    exact, (ours,) = (
        reference_filter(some, BAND, excerpt, 4.7, 1.0),
        filter_excerpts(some, BAND, [excerpt], 4.5, 1.0, Failures(0)),
    )
    return {"exact_triggers": len(exact), "share_found": is_found(exact, ours).mean()}


def filter_rate(bank: Templates, quick: bool) -> Result:
    """Return how many templates one core filters in real time, and how complete the triggers are."""
    seconds = filter_seconds(bank, [noise(2048)])
    share = _transform_seconds(bank, 2048) / seconds
    return {
        "templates": len(bank),
        "templates_per_core": len(bank) * 2048 / seconds,
        "share_of_bare_transform": share,
    } | _completeness(bank, 5 if quick else 100)
