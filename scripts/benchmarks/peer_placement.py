"""Bank placement by sbank, pycbc_brute_bank and pycbc_aligned_stoch_bank."""

import re
from dataclasses import dataclass
from pathlib import Path

import lal
import numpy as np

from scripts.benchmarks.peer_files import (
    read_table,
    standard_bank,
    template_count,
    write_psd,
    write_sbank_seed,
    write_table,
)
from scripts.benchmarks.peer_process import (
    F_LOWER,
    F_UPPER,
    NOISE_CURVE,
    Timing,
    options,
    peer_command,
    run_timed,
    work_folder,
)
from scripts.benchmarks.workloads import Workload

_MASS_OPTIONS = {
    "bbh": options(
        mass1_min=3, mass1_max=97, mass2_min=3, mass2_max=97, mtotal_min=6, mtotal_max=100, mratio_max=5
    ),
    "nsbh": options(mass1_min=3, mass1_max=15, mass2_min=1, mass2_max=3),
}
_SPIN_LIMITS = {"bbh": (0.99, 0.99), "nsbh": (1.0, 0.05)}


@dataclass(frozen=True)
class Placement:
    """One placement. The count and the bank hold the new templates only, in the standard layout."""

    cpu_seconds: float
    templates: int
    proposals: int | None
    bank: Path


def sbank(peers: Path, folder: Path, workload: Workload, seed_bank: Path | None = None) -> Placement:
    """Place a workload with sbank. The seed is an aligned bank in the standard layout."""
    folder = work_folder(folder)
    output = folder / f"{workload.name}.hdf"
    command = [*peer_command(peers, "sbank"), *_MASS_OPTIONS[workload.space]]
    for body, limit in enumerate(_SPIN_LIMITS[workload.space], start=1):
        # The limits are on the magnitude if spins precess, and on the component if they do not.
        command += [f"--spin{body}-min", 0 if workload.precessing else -limit, f"--spin{body}-max", limit]
    if not workload.precessing:
        command += options(aligned_spin=True)
    if seed_bank is not None:
        command += options(bank_seed=write_sbank_seed(seed_bank, folder / f"{workload.name}-input.hdf"))
    command += options(
        approximant=workload.approximant,
        mchirp_min=workload.mchirp[0],
        mchirp_max=workload.mchirp[1],
        match_min=workload.minimal_match,
        flow=F_LOWER,
        fhigh_max=F_UPPER,
        reference_psd=write_psd(folder / f"{workload.name}-psd.txt"),
        cache_waveforms=True,
        coarse_match_df=8,
        iterative_match_df_max=0.5 if workload.precessing else 2,
        neighborhood_size=0.5,
        convergence_threshold=100,
        output_filename=output,
        verbose=True,  # the count of proposals is printed, and not stored
    )
    timing = run_timed(command, folder, workload.name)
    (proposals,) = re.findall(r"total number of proposed templates: (\d+)", timing.log.read_text())
    return _placed(timing, int(proposals), output)


_BRUTE_PRIOR = """\
[variable_params]
mass1 =
mass2 =
spin1z =
spin2z =

[static_params]
approximant = {approximant}
f_lower = {f_lower}
f_final = {f_upper}

[prior-mass1]
name = uniform
min-mass1 = {mass1[0]}
max-mass1 = {mass1[1]}

[prior-mass2]
name = uniform
min-mass2 = {mass2[0]}
max-mass2 = {mass2[1]}

[prior-spin1z]
name = uniform
min-spin1z = -{spin}
max-spin1z = {spin}

[prior-spin2z]
name = uniform
min-spin2z = -{spin}
max-spin2z = {spin}

[constraint-1]
name = custom
constraint_arg = (mass1 >= mass2) & (mass1 <= 5 * mass2)

[constraint-2]
name = custom
constraint_arg = mchirp_from_mass1_mass2(mass1, mass2) >= {mchirp[0]}

[constraint-3]
name = custom
constraint_arg = mchirp_from_mass1_mass2(mass1, mass2) <= {mchirp[1]}
"""


def brute_bank(peers: Path, folder: Path, workload: Workload) -> Placement:
    """Place an aligned BBH workload with pycbc_brute_bank, which does not count its proposals."""
    folder = work_folder(folder)
    output, prior = folder / "brute.hdf", folder / "brute.ini"
    low, high = workload.mchirp
    prior.write_text(
        _BRUTE_PRIOR.format(
            approximant=workload.approximant,
            f_lower=F_LOWER,
            f_upper=F_UPPER,
            # The smallest box around the band, so that few draws are wasted.
            mass1=(low * _mass1_per_chirp_mass(1), high * _mass1_per_chirp_mass(5)),
            mass2=(max(3.0, low * _mass1_per_chirp_mass(5) / 5), high * _mass1_per_chirp_mass(1)),
            spin=_SPIN_LIMITS[workload.space][0],
            mchirp=workload.mchirp,
        )
    )
    longest, shortest = (_chirp_time(mchirp) for mchirp in workload.mchirp)
    command = peer_command(peers, "pycbc_brute_bank") + options(
        input_config=prior,
        output_file=output,
        minimal_match=workload.minimal_match,
        tolerance=0.01,
        psd_model=NOISE_CURVE,
        low_frequency_cutoff=F_LOWER,
        sample_rate=2 * F_UPPER,
        buffer_length=2,
        use_trimmed_buffer=True,
        tau0_cutoff_frequency=F_LOWER,
        tau0_start=shortest,
        tau0_end=longest,
        # A little over a third, so that rounding leaves no empty sliver to sample at the end.
        tau0_crawl=0.334 * (longest - shortest),
        tau0_threshold=0.25,
    )
    timing = run_timed(command, folder, "brute")
    return _placed(timing, None, output)


def aligned_stoch_bank(peers: Path, folder: Path, workload: Workload, seeds: int) -> Placement:
    """Place an NSBH workload with the TaylorF2 metric, each template's ending at its own ISCO."""
    output = work_folder(folder) / f"stoch-{seeds}.hdf"
    command = peer_command(peers, "pycbc_aligned_stoch_bank") + options(
        vary_fupper=True,
        num_seeds=seeds,
        random_seed=1,
        min_match=workload.minimal_match,
        pn_order="threePointFivePN",
        psd_model=NOISE_CURVE,
        f_low=F_LOWER,
        f_upper=F_UPPER,
        delta_f=0.25,
        min_mass1=3,
        max_mass1=15,
        min_mass2=1,
        max_mass2=3,
        min_chirp_mass=workload.mchirp[0],
        max_chirp_mass=workload.mchirp[1],
        nsbh_flag=True,
        max_bh_spin_mag=_SPIN_LIMITS["nsbh"][0],
        max_ns_spin_mag=_SPIN_LIMITS["nsbh"][1],
        output_file=output,
    )
    timing = run_timed(command, folder, output.stem)
    table = read_table(output)
    write_table(output, table | {"approximant": np.full(len(table["mass1"]), workload.approximant, "S32")})
    return _placed(timing, seeds, output)


def _placed(timing: Timing, proposals: int | None, output: Path) -> Placement:
    bank = standard_bank([output], output.with_stem(f"{output.stem}-standard"))
    return Placement(timing.cpu_seconds, template_count(bank), proposals, bank)


def _mass1_per_chirp_mass(ratio: float) -> float:
    return ratio**0.4 * (1 + ratio) ** 0.2


def _chirp_time(mchirp: float) -> float:
    """Newtonian time to coalescence from the lower cutoff, in seconds."""
    return 5 / 256 * (mchirp * lal.MTSUN_SI) ** (-5 / 3) * (np.pi * F_LOWER) ** (-8 / 3)
