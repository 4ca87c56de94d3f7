"""The part `pycbc`: does PyCBC take skymax's banks as they are, and give the same matches and χ²?"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import skymax as api
from scripts.benchmarks.bench import BAND, Bench, Result
from scripts.benchmarks.internals import save_signals, signals, templates
from scripts.benchmarks.peer_files import read_signals, write_sim_inspiral
from scripts.benchmarks.peer_filtering import inspiral, inspiral_skymax
from scripts.benchmarks.peer_process import options, peer_command, run_timed
from scripts.benchmarks.workloads import W2, W2_SEED
from skymax.filter.chisq import power_chisq
from skymax.strain.conditioning import condition

MASSES = (24.0, 30.0)


def _chisq(peers: Path, folder: Path, path: Path) -> Result:
    bank, noise = api.load_bank(path)[:20], api.simulate_noise(BAND, 128)
    triggers, whitened = (
        api.filter_strain(noise, bank, BAND, threshold=4),
        condition(noise, 30, 1024, BAND.curve),
    )
    ours = power_chisq(templates(bank), BAND, whitened.excerpt, noise.start, triggers, 16).value
    np.savez(
        folder / "chisq.npz",
        samples=noise.samples,
        rate=noise.sample_rate,
        psd=BAND.curve(np.fft.rfftfreq(len(noise.samples), 1 / noise.sample_rate).clip(20)),
        templates=bank.binaries[["mass1", "mass2", "spin1z", "spin2z"]].tolist(),
        rows=triggers.template_id,
        times=triggers.end_time - noise.start,
    )
    command = peer_command(peers, Path(__file__).absolute().with_name("pycbc_chisq.py"))
    run_timed([*command, "chisq.npz", "chisq.npy"], folder, "pycbc-chisq")
    ratio = ours / np.load(folder / "chisq.npy")
    return {"triggers": len(ratio), "skymax_over_pycbc": ratio.mean(), "scatter": ratio.std()}


def check(bench: Bench) -> Result:
    peers, folder, whole = bench.peers, bench.folder, bench.folder / "heavy-whole.hdf"
    aligned, _ = bench.place(replace(W2_SEED, mchirp=MASSES))
    precessing, _ = bench.place(replace(W2, mchirp=MASSES), aligned)
    bench.skymax("merge", "--space", "bbh", "--kind", "precessing", "--output", whole, aligned, precessing)

    injections = signals(replace(W2, mchirp=MASSES), 10)
    save_signals(folder / "heavy-signals.hdf", injections)
    write_sim_inspiral(folder / "heavy-signals.xml", read_signals(folder / "heavy-signals.hdf"))
    command = peer_command(peers, "pycbc_banksim_skymax") + options(
        template_file=whole, template_approximant="IMRPhenomPv2", template_start_frequency=30,
        signal_file="heavy-signals.xml", signal_approximant="IMRPhenomPv2", signal_start_frequency=30,
        filter_low_frequency_cutoff=30, filter_sample_rate=4096, filter_signal_length=2,
        psd_model="aLIGOEarlyHighSensitivityP1200087", sky_maximization_method="precessing",
        use_sky_location=True, match_file="heavy-matches.txt",
    )  # fmt: skip
    run_timed(command, folder, "heavy-banksim")
    theirs = np.loadtxt(folder / "heavy-matches.txt", usecols=0)
    ours = api.fitting_factors(injections, api.load_bank(whole), BAND)
    return {
        "pycbc_banksim_skymax": {"largest_difference": np.abs(ours - theirs).max()},
        "pycbc_inspiral_skymax": {"triggers": inspiral_skymax(peers, folder, whole).triggers},
        "pycbc_inspiral": {"triggers": inspiral(peers, folder, aligned).triggers},
        "chisq": _chisq(peers, folder, aligned),
    }
