"""A precessing bank by mbank's recommended route: sample the metric, fit a flow, and place at random."""

from pathlib import Path

import numpy as np

from scripts.benchmarks.peer_files import standard_bank, write_psd, write_table
from scripts.benchmarks.peer_process import F_LOWER, F_UPPER, options, peer_command, run_timed
from scripts.benchmarks.workloads import Workload

# Total mass, mass ratio, the first spin's size and tilt, the second spin's aligned part, and inclination.
_VARIABLES = "Mq_s1xz_s2z_iota"


def place(environment: Path, folder: Path, workload: Workload, quick: bool) -> tuple[dict[str, float], Path]:
    """The CPU seconds of each program, and the bank in the standard layout."""
    ranges = {"mtot": workload.total_mass, "q": (1, 5), "s1": (0, 0.99), "s2": (-0.99, 0.99)}
    ranges |= {"theta": (0, np.pi), "iota": (0, np.pi)}
    common = [word for name, ends in ranges.items() for word in (f"--{name}-range", *ends)]
    common += options(variable_format=_VARIABLES, run_dir=folder)
    metric = options(
        psd=write_psd(folder / "mbank-psd.txt"),
        approximant=workload.approximant,
        f_min=F_LOWER,
        f_max=F_UPPER,
        df=1,
        metric_type="symphony",
    )
    steps = {
        "mbank_generate_flow_dataset": metric
        + options(dataset="dataset.dat", n_datapoints=100 if quick else 2000, only_ll=True),
        "mbank_train_flow": options(dataset="dataset.dat", n_layers=2, hidden_features=30)
        + options(n_epochs=100 if quick else 1000, learning_rate=0.005, patience=3),
        "mbank_place_templates": metric
        + options(mm=workload.minimal_match, placing_method="random", bank_file="mbank.dat")
        + options(n_livepoints=50 if quick else 500, covering_fraction=0.5 if quick else 0.9),
    }
    seconds = {
        program: run_timed(peer_command(environment, program) + common + words, folder, program).cpu_seconds
        for program, words in steps.items()
    }
    total, ratio, spin, tilt, spin2z, inclination = np.loadtxt(folder / "mbank.dat", ndmin=2).T
    table = {
        "mass1": total * ratio / (1 + ratio),
        "mass2": total / (1 + ratio),
        "spin1x": spin * np.sin(tilt),
        "spin1z": spin * np.cos(tilt),
        "spin2z": spin2z,
        "inclination": inclination,
        "f_lower": np.full(len(total), F_LOWER),
        "approximant": np.full(len(total), workload.approximant, "S32"),
    }
    return seconds, standard_bank([write_table(folder / "mbank-raw.hdf", table)], folder / "mbank.hdf")
