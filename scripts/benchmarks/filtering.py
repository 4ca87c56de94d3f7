"""The `filter-*` parts: how fast PyCBC and skymax filter skymax's W2 banks, and skymax alone on NSBH."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import skymax as api
from scripts.benchmarks import peer_filtering
from scripts.benchmarks.bench import Bench, Result
from scripts.benchmarks.internals import filter_rate, signal_templates, templates
from scripts.benchmarks.workloads import W2, W2_SEED, W3


def _contest(
    bench: Bench, whole: Path, step: int, peer: Callable[[Path, Path, Path], peer_filtering.Filtering]
) -> Result:
    """Time skymax and the `peer` on the bank in the file `whole`.

    The whole-process times are for every `step`th template, which is what the peer takes.
    """
    bank = api.load_bank(whole)
    api.save_bank(share := bench.folder / "share.hdf", bank[:20] if bench.quick else bank[::step])
    theirs = peer(bench.peers, bench.folder, share)
    words = ["--space", "bbh", "--bank", share, "--detector", "H1", "--chunk", 0]
    seconds = bench.skymax("filter", *words, "--output", "triggers.hdf")
    ours = filter_rate(templates(bank), bench.quick)
    return {
        "skymax": ours | {"cpu_seconds": seconds},
        "peer": {key: getattr(theirs, key) for key in ("templates", "templates_per_core", "cpu_seconds")},
        "rate_ratio": ours["templates_per_core"] / theirs.templates_per_core,
        "whole_process_ratio": theirs.cpu_seconds / seconds,
    }


def precessing(bench: Bench) -> Result:
    seed, _ = bench.place(W2_SEED)
    return _contest(bench, bench.place(W2, seed)[0], 3, peer_filtering.inspiral_skymax)


def aligned(bench: Bench) -> Result:
    return _contest(bench, bench.place(W2_SEED)[0], 1, peer_filtering.inspiral)


def nsbh(bench: Bench) -> Result:
    count = 100 if bench.quick else 2000
    return {
        name: filter_rate(signal_templates(replace(W3, mchirp=masses), count), bench.quick)
        for name, masses in (("W3's band", W3.mchirp), ("the longest", (1.4, 1.7)))
    }
