"""The `w*` parts: how fast a peer and skymax place a bank, and how well each covers fresh signals."""

import functools
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

import skymax as api
from scripts.benchmarks import peer_mbank, peer_placement
from scripts.benchmarks.bench import BAND, Bench, Result, joined
from scripts.benchmarks.internals import full_transform_fitting_factors, signals
from scripts.benchmarks.peer_files import standard_bank, template_count
from scripts.benchmarks.peer_placement import Placement
from scripts.benchmarks.workloads import W2_SEED, Workload

# Mean coverages this close count as equal. It is about the error of a mean over the signals.
_EQUAL = 0.0002
_FIRST_SEEDS_PER_PROPOSAL = 1.1
_MOST_TRIES = 6


class Contest:
    """skymax's bank for a workload, to set a peer's beside."""

    def __init__(self, bench: Bench, workload: Workload, *seeds: Path) -> None:
        self.workload, self.seeds = workload, seeds
        self.fresh = signals(workload, 40 if bench.quick else 1500)
        path, seconds = bench.place(workload, *seeds)
        with h5py.File(path) as file:
            self.ours = Placement(seconds, template_count(path), int(file.attrs["proposals"]), path)

    def _mean(self, bank: api.Bank) -> float:
        # The default space's models keep every PN spin order, as the peers do.
        return np.mean(api.fitting_factors(self.fresh, bank, BAND, signal_model=self.workload.approximant))

    @functools.cached_property
    def _our_mean(self) -> float:
        return self._mean(joined(*self.seeds, self.ours.bank))

    def is_equalled_by(self, bank: api.Bank) -> bool:
        return bool(self._mean(bank) >= self._our_mean - _EQUAL)

    def _coverage(self, run: Placement) -> Result:
        bank = joined(*self.seeds, run.bank)
        matches = full_transform_fitting_factors(self.workload.approximant, self.fresh, bank)
        return {
            "cpu_seconds": run.cpu_seconds,
            "templates": run.templates,
            "proposals": run.proposals,
            "mean_fitting_factor": matches.mean(),
            "fifth_percentile": np.quantile(matches, 0.05),
            "worst_hole": matches.min(),
        }

    def result(self, theirs: Placement, **figures: object) -> Result:
        return {
            "signals": len(self.fresh),
            "skymax": self._coverage(self.ours),
            "peer": self._coverage(theirs) | figures,
            "time_over_skymax": theirs.cpu_seconds / self.ours.cpu_seconds,
            "templates_over_skymax": theirs.templates / self.ours.templates,
        }


def sbank(bench: Bench, workload: Workload) -> Result:
    workload, seeds = bench.sized(workload), []
    if workload.precessing:
        # Both sides start from the same aligned bank, whose making is not counted.
        seeds = [standard_bank([bench.place(bench.sized(W2_SEED))[0]], bench.folder / "seed.hdf")]
    contest = Contest(bench, workload, *seeds)
    return contest.result(peer_placement.sbank(bench.peers, bench.folder, workload, *seeds))


def brute_bank(bench: Bench, workload: Workload) -> Result:
    workload = bench.sized(workload)
    return Contest(bench, workload).result(peer_placement.brute_bank(bench.peers, bench.folder, workload))


def aligned_stoch_bank(bench: Bench, workload: Workload) -> Result:
    """The peer stops after a given number of seeds. It is timed at the fewest that cover as well as skymax.

    The numbers tried are a factor √2 apart, so the peer's time is up to that much too long.
    """
    workload = bench.sized(workload)
    contest, runs, enough = Contest(bench, workload), {}, {}
    first, step = _FIRST_SEEDS_PER_PROPOSAL * contest.ours.proposals, 0
    while step not in runs and len(runs) < (1 if bench.quick else _MOST_TRIES):
        seeds = round(first * 2 ** (step / 2))
        runs[step] = peer_placement.aligned_stoch_bank(bench.peers, bench.folder, workload, seeds)
        enough[step] = contest.is_equalled_by(api.load_bank(runs[step].bank))
        step += -1 if enough[step] else 1
    chosen = min((step for step in runs if enough[step]), default=max(runs))
    tries = [
        {"seeds": run.proposals, "cpu_seconds": run.cpu_seconds, "covers_as_well": enough[step]}
        for step, run in sorted(runs.items())
    ]
    return contest.result(runs[chosen], covers_as_well=enough[chosen], tries=tries)


def mbank(bench: Bench, workload: Workload) -> Result:
    """Neither side has a seed bank.

    mbank's templates are independent draws, so it is credited with only as many as cover as well as skymax.
    """
    workload = bench.sized(workload)
    contest = Contest(bench, workload)
    steps, path = peer_mbank.place(bench.mbank, bench.folder, workload, bench.quick)
    whole = api.load_bank(path)
    fewest = _fewest(contest.ours.templates, len(whole), lambda count: contest.is_equalled_by(whole[:count]))
    count = fewest or len(whole)
    api.save_bank(needed := bench.folder / "mbank-needed.hdf", whole[:count])
    return contest.result(
        Placement(sum(steps.values()), count, None, needed),
        covers_as_well=fewest is not None,
        templates_placed=len(whole),
        cpu_seconds_by_step=steps,
    )


def _fewest(guess: int, most: int, suffices: Callable[[int], bool]) -> int | None:
    """Return the smallest count that `suffices`, to 3%, or None if even `most` is too few.

    The count doubles from `guess`, and is then bisected.
    """
    too_few, enough = 0, min(guess, most)
    while not suffices(enough):
        if enough == most:
            return None
        too_few, enough = enough, min(2 * enough, most)
    while enough - too_few > max(1, 0.03 * enough):
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if suffices(middle) else (middle, enough)
    return enough
