"""Each workload, run by a peer and then by skymax."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import peers as peer

import skymax as api
from skymax.bank.fitting import fitting_factors
from skymax.bank.reference import reference_matches
from skymax.config import PAPER_SPACES, SpaceSettings
from skymax.formats.injections import write_injections
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import Bank, Injections, is_precessing
from skymax.physics.population import draw_injections
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures, Model
from skymax.search.filtering import filter_segments
from skymax.search.grouping import make_groups
from skymax.search.noise import noise_chunk
from skymax.search.reference import reference_filter
from skymax.search.segment import Segment
from skymax.search.transform import correlate, plan

Result = dict[str, Any]
BAND = api.noise_band()
SIGNALS = 2000
# sbank uses every PN spin order, and PyCBC's workload is 2,048 s long.
_CONFIG = "spaces: {bbh: {}, nsbh: {models: {spin_order: -1}}}\nbackground: {chunk_duration: 2048}\n"


def skymax(folder: Path, name: str, *words: object) -> float:
    """CPU seconds of one whole skymax process."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "benchmark.yaml").write_text(_CONFIG)
    config = ["--config", "benchmark.yaml"] if len(words) > 1 else []
    return peer.run_timed(
        [sys.executable, "-m", "skymax", *words, *config], folder, f"skymax-{name}"
    ).cpu_seconds


def signals(
    space: str, chirp_mass: tuple[float, float], precessing: bool, count: int = SIGNALS
) -> Injections:
    region, rng = (
        SpaceSettings(**PAPER_SPACES[space], chirp_mass=chirp_mass).region(),
        np.random.default_rng(7),
    )
    injections = draw_injections(region, rng, count)
    if precessing:
        return injections
    return replace(
        injections, binaries=region.draw(rng, count, precessing=False, chirp_times=False, f_ref=30.0)
    )


def templates(bank: Bank, aligned: str = "IMRPhenomD") -> Templates:
    models = (Model(aligned), Model("IMRPhenomPv2"))
    return Templates.from_bank(bank, BAND, models, models)


def full_transform_fitting_factors(model: Model, injections: Injections, bank: Templates) -> np.ndarray:
    """LAL's waveforms at full resolution, for the template that the fast search names as best."""
    best = fitting_factors(BAND, model, injections, [bank], Failures(0)).template_id
    return np.array(
        [reference_matches(BAND, model, injections[n], bank[row])[0, 0] for n, row in enumerate(best)]
    )


def placement(peers: Path, folder: Path, name: str) -> Result:
    workload = {"w1": peer.W1, "w2": peer.W2, "w3": peer.W3}[name]
    precessing = name == "w2"
    seeds = (
        [peer.standard_bank([peer.sbank(peers, folder, peer.W2_SEED).bank], folder / "seed.hdf")]
        if precessing
        else []
    )
    runs = {"sbank": peer.sbank(peers, folder, workload, *seeds)}
    words = [
        "--space",
        workload.space,
        "--kind",
        "precessing" if precessing else "aligned",
        "--mchirp",
        *workload.mchirp,
    ]
    ours = folder / f"{name}-skymax.hdf"
    seconds = skymax(
        folder,
        name,
        "place",
        *words,
        "--convergence",
        100,
        *(f"--seed-bank={s}" for s in seeds),
        "--output",
        ours,
    )
    with h5py.File(ours) as file:
        runs["skymax"] = peer.Placement(seconds, len(file["mass1"]), int(file.attrs["proposals"]), ours)
    if name == "w1":
        runs["pycbc_brute_bank"] = peer.brute_bank(peers, folder)
    fresh, result = signals(workload.space, workload.mchirp, precessing, 1500), {}
    for label, run in runs.items():
        path = ours if label == "skymax" else peer.standard_bank([run.bank], folder / f"{name}-{label}.hdf")
        bank = templates(
            Bank.join([api.load_bank(p) for p in (*seeds, path)]),
            "IMRPhenomD" if precessing else workload.approximant,
        )
        found = full_transform_fitting_factors(Model(workload.approximant), fresh, bank)
        result[label] = {
            "cpu_seconds": run.cpu_seconds,
            "time_over_skymax": run.cpu_seconds / seconds,
            "templates": run.templates,
            "proposals": run.proposals,
            "mean_fitting_factor": found.mean(),
            "fifth_percentile": np.quantile(found, 0.05),
        }
    return result


def _w2_bank(folder: Path) -> Bank:
    if not (folder / "w2-sbank.hdf").exists():
        sys.exit("run the part w2 first: this one uses its banks")
    return Bank.join([api.load_bank(folder / name) for name in ("seed.hdf", "w2-sbank.hdf")])


def fitting(peers: Path, folder: Path) -> Result:
    bank, injections = folder / "w2-whole.hdf", signals("bbh", peer.W2.mchirp, True)
    api.save_bank(bank, _w2_bank(folder))
    paths = {count: folder / f"signals-{count}.hdf" for count in (5, 20, 200, SIGNALS)}
    for count, path in paths.items():
        write_injections(path, injections[:count], Provenance())
    words = ["fitting-factors", "--space", "bbh", "--bank", bank, "--output", "found.hdf", "--injections"]
    seconds = {count: skymax(folder, "fitting", *words, paths[count]) for count in (200, SIGNALS)}
    with h5py.File(folder / "found.hdf") as file:
        ours = file["fitting_factor"][:]
    exact = full_transform_fitting_factors(
        Model("IMRPhenomPv2"), injections[:200], templates(_w2_bank(folder))
    )
    engine = peer.sbank_engine(peers, folder, bank, paths[SIGNALS])
    # pycbc_banksim_skymax is the slower peer by far, so a few signals show its rate.
    few, more = (peer.banksim_skymax(peers, folder, bank, paths[count]) for count in (5, 20))

    def differences(theirs: np.ndarray) -> Result:
        excess = ours[: len(theirs)] - theirs
        return {
            "skymax_minus_this": {
                "mean": excess.mean(),
                "least": excess.min(),
                "99th_percentile": np.quantile(excess, 0.99),
            }
        }

    return {
        "signals": SIGNALS,
        "skymax": {"cpu_seconds": seconds[SIGNALS], "cpu_seconds_for_200": seconds[200]},
        "full transform": differences(exact),
        engine.label: {
            "cpu_seconds": engine.cpu_seconds,
            "time_over_skymax": engine.cpu_seconds / seconds[SIGNALS],
        }
        | differences(engine.fitting_factors),
        more.label: {"cpu_seconds_per_further_signal": (more.cpu_seconds - few.cpu_seconds) / 15}
        | differences(more.fitting_factors),
    }


def noise(duration: int, chunk: int = 0) -> Segment:
    return Segment.from_periodic(noise_chunk(BAND, 1, "H1", chunk, duration), BAND)


def filter_seconds(bank: Templates, segments: list[Segment]) -> float:
    """CPU seconds of filtering, with the making of templates but without the start-up."""
    filter_segments(bank[:1], BAND, segments[:1], 5.0, 1.0, Failures(0))
    start = time.process_time()
    filter_segments(bank, BAND, segments, 5.0, 1.0, Failures(0))
    return time.process_time() - start


def _transform_seconds(bank: Templates, duration: int) -> float:
    """What the bank's blocks cost in the transform kernel alone, with everything in the cache."""
    calls = sum(
        -(-len(g.rows) // (8 if g.is_paired else 16))
        * duration
        / (g.duration - g.late + g.early)
        * g.points
        / 4096
        for g in make_groups(bank, BAND)
    )
    arguments = (
        np.ones((2, 4096), np.float32),
        np.ones((512, 8, 2, 16), np.int16),
        np.zeros((2, 16), np.float32),
        True,
        plan(4096),
    )
    correlate(*arguments)
    start = time.process_time()
    for _ in range(5000):
        correlate(*arguments)
    return calls * (time.process_time() - start) / 5000


def _completeness(bank: Templates) -> Result:
    segment, some = noise(256), bank[:: len(bank) // 100]
    exact, (ours,) = (
        reference_filter(some, BAND, segment, 4.7, 1.0),
        filter_segments(some, BAND, [segment], 4.5, 1.0, Failures(0)),
    )
    close = (exact.template_id[:, None] == ours.template_id) & (
        np.abs(exact.end_time[:, None] - ours.end_time) < 1e-3
    )
    found = (close & (np.abs(ours.snr / exact.snr[:, None] - 1) < 0.01)).any(axis=1)
    return {"exact_triggers": len(exact), "share_found": found.mean()}


def _our_rate(bank: Templates) -> Result:
    seconds = filter_seconds(bank, [noise(2048)])
    share = _transform_seconds(bank, 2048) / seconds
    return {
        "templates": len(bank),
        "templates_per_core": len(bank) * 2048 / seconds,
        "share_of_bare_transform": share,
    } | _completeness(bank)


def filtering(peers: Path, folder: Path) -> Result:
    whole, result = _w2_bank(folder), {}
    precessing = is_precessing(whole.binaries)
    for name, bank, run, step in (
        ("w4", whole[precessing], peer.inspiral_skymax, 5),
        ("w5", whole[~precessing], peer.inspiral, 1),
    ):
        # The peer takes a share of the precessing bank, and the whole-process times are for that share.
        api.save_bank(path := folder / f"{name}.hdf", bank[::step])
        theirs = run(peers, folder, path)
        seconds = skymax(
            folder,
            name,
            "filter",
            "--space",
            "bbh",
            "--bank",
            path,
            "--detector",
            "H1",
            "--chunk",
            0,
            "--output",
            "triggers.hdf",
        )
        ours = _our_rate(templates(bank))
        result[name] = {
            "skymax": ours | {"cpu_seconds": seconds},
            "peer": {
                "templates": theirs.templates,
                "templates_per_core": theirs.templates_per_core,
                "cpu_seconds": theirs.cpu_seconds,
            },
            "rate_ratio": ours["templates_per_core"] / theirs.templates_per_core,
            "whole_process_ratio": theirs.cpu_seconds / seconds,
        }
    model = Model("SpinTaylorF2", 5)
    for name, masses in (("nsbh, W3's band", peer.W3.mchirp), ("nsbh, the longest", (1.4, 1.7))):
        result[name] = _our_rate(Templates.of(model.adopt(signals("nsbh", masses, True).binaries), model))
        result[name]["rate_over_w4"] = (
            result[name]["templates_per_core"] / result["w4"]["skymax"]["templates_per_core"]
        )
    return result
