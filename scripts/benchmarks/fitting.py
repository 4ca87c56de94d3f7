"""The `fitting-*` parts: how fast a peer and skymax find fitting factors in skymax's W2 bank."""

from pathlib import Path

import h5py
import numpy as np

import skymax as api
from scripts.benchmarks import peer_fitting
from scripts.benchmarks.bench import Bench, Result, joined
from scripts.benchmarks.internals import full_transform_fitting_factors, save_signals, signals
from scripts.benchmarks.workloads import W2, W2_SEED


class Contest:
    """skymax's fitting factors, to set a peer's beside."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.bank = bench, bench.folder / "w2-whole.hdf"
        seed, _ = bench.place(bench.sized(W2_SEED))
        api.save_bank(self.bank, joined(seed, bench.place(bench.sized(W2), seed)[0]))
        self.signals = signals(bench.sized(W2), 40 if bench.quick else 2000)
        self.seconds = self.time(len(self.signals))
        with h5py.File(bench.folder / "found.hdf") as file:
            self.ours = file["fitting_factor"][:]

    def first(self, count: int) -> Path:
        """Write the first `count` signals to a file, and return its path."""
        return save_signals(self.bench.folder / f"signals-{count}.hdf", self.signals[:count])

    def time(self, count: int) -> float:
        """Return skymax's CPU seconds for the first `count` signals."""
        files = ["--bank", self.bank, "--injections", self.first(count), "--output", "found.hdf"]
        return self.bench.skymax("fitting-factors", "--space", "bbh", *files)

    def excess(self, theirs: np.ndarray) -> Result:
        """Summarise skymax's fitting factors minus the peer's, which may be for only the first signals."""
        excess = self.ours[: len(theirs)] - theirs
        figures = {"mean": excess.mean(), "least": excess.min(), "99th_percentile": np.quantile(excess, 0.99)}
        return {"signals": len(theirs), "skymax_minus_this": figures}

    def result(self, **figures: object) -> Result:
        ours = {"signals": len(self.signals), "cpu_seconds": self.seconds}
        return {"templates": len(api.load_bank(self.bank)), "skymax": ours, **figures}


def sbank(bench: Bench) -> Result:
    contest = Contest(bench)
    run = peer_fitting.sbank_engine(bench.peers, bench.folder, contest.bank, contest.first(len(contest.ours)))
    return contest.result(
        peer={"cpu_seconds": run.cpu_seconds} | contest.excess(run.fitting_factors),
        time_over_skymax=run.cpu_seconds / contest.seconds,
    )


def banksim(bench: Bench) -> Result:
    """pycbc_banksim_skymax is the slower peer by far, so a few signals show its rate."""
    contest = Contest(bench)
    few, more = (
        peer_fitting.banksim_skymax(bench.peers, bench.folder, contest.bank, contest.first(count))
        for count in (5, 20)
    )
    rate = {"cpu_seconds_per_further_signal": (more.cpu_seconds - few.cpu_seconds) / 15}
    return contest.result(peer=rate | contest.excess(more.fitting_factors))


def full_transform(bench: Bench) -> Result:
    contest = Contest(bench)
    some = contest.signals[: len(contest.signals) // 10]
    exact = full_transform_fitting_factors(W2.approximant, some, api.load_bank(contest.bank))
    return contest.result(peer=contest.excess(exact), skymax_cpu_seconds_for_those=contest.time(len(some)))
