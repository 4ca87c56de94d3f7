"""The part `scaling`: how skymax's cost grows with the bank, the noise and a signal's loudness."""

import time
from dataclasses import replace

import numpy as np

from scripts.benchmarks.bench import BAND, Bench, Result
from scripts.benchmarks.internals import filter_seconds, noise, signals
from scripts.benchmarks.workloads import W2
from skymax.bank.coverage import Coverage
from skymax.bank.placement import Placement, Progress
from skymax.bank.sketch import PhaseSpace
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.physics.network import PAPER_NETWORK
from skymax.physics.parameters import BINARY
from skymax.strain.injecting import whitened_signal
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def _placed(
    masses: tuple[float, float], model: Model, seeds: Templates | None = None
) -> tuple[Placement, Templates]:
    region = SpaceConfig(**PAPER_SPACES["nsbh"], chirp_mass=masses).region()
    job = Placement(region, BAND, model, model.precesses, 0.9 if model.precesses else 0.97, 100, 1)
    progress = Progress()
    list(job.run(seeds or Templates.of(np.zeros(0, BINARY), model), progress, Failures(0)))
    return job, Templates.of(np.concatenate(progress.accepted), model)


def _proposal_cost(job: Placement, *banks: Templates) -> Result:
    """Return what it costs to test one fresh proposal against those `banks`."""
    phase_space = PhaseSpace(BAND, Templates.of(job.propose(400, "basis")[0], job.model))
    coverage = Coverage(BAND, phase_space, job.model, job.minimal_match, banks[0])
    for bank in banks[1:]:
        coverage.add(bank)
    start = time.process_time()
    covered = np.mean([coverage.covers(*job.propose(2048, f"fresh {n}")) for n in range(20)])
    each = (time.process_time() - start) / (20 * 2048)
    return {
        "templates": len(banks[-1]),
        "microseconds": 1e6 * each,
        "templates_met": coverage.pairs / (20 * 2048),
        "share_covered": covered,
    }


def measure(_: Bench) -> Result:
    aligned, precessing = Model("TaylorF2", 5), Model("SpinTaylorF2", 5)
    (narrow, few), (wide, many) = _placed((2.9, 3.0), aligned), _placed((2.4, 3.5), aligned)
    job, dense = _placed((2.95, 3.0), precessing, few)
    proposals = {
        "aligned, a wider band": [_proposal_cost(narrow, few), _proposal_cost(wide, many)],
        "precessing, the same band filling up": [
            _proposal_cost(job, few, dense[: len(dense) // 10]),
            _proposal_cost(job, few, dense),
        ],
    }

    injections, model = signals(W2, 1000), Model("IMRPhenomPv2")
    bank, quiet = Templates.of(injections.binaries, model), noise(256)
    signal = whitened_signal(
        replace(injections[0], tc=np.array([quiet.start + 100])), model, PAPER_NETWORK.reference, BAND, quiet
    )
    loud = replace(quiet, spectrum=quiet.spectrum + signal * np.float32(1e4 / np.linalg.norm(signal)))
    usual = filter_seconds(bank, [quiet])
    return {
        "proposals": proposals,
        "filter_time_for_ten_times_the_noise": filter_seconds(
            bank, [noise(256, chunk) for chunk in range(10)]
        )
        / usual,
        "filter_time_with_a_signal_of_snr_10000": filter_seconds(bank, [loud]) / usual,
    }
