"""Bank placement by sbank and pycbc_brute_bank."""

import re
from dataclasses import dataclass
from pathlib import Path

import lal
import numpy as np
from peer_files import template_count, write_psd, write_sbank_seed
from peer_process import (
    F_LOWER,
    F_UPPER,
    NOISE_CURVE,
    options,
    peer_command,
    run_timed,
    work_folder,
)


@dataclass(frozen=True)
class Workload:
    """A chirp-mass band of one of the paper's spaces, and the match to cover it at."""

    name: str
    space: str
    approximant: str
    mchirp: tuple[float, float]
    minimal_match: float

    @property
    def precessing(self) -> bool:
        return self.approximant == "IMRPhenomPv2"


W1 = Workload("w1", "bbh", "IMRPhenomD", (5.0, 8.0), 0.97)
W2_SEED = Workload("w2-seed", "bbh", "IMRPhenomD", (7.0, 8.0), 0.97)
W2 = Workload("w2", "bbh", "IMRPhenomPv2", (7.0, 8.0), 0.90)
W3 = Workload("w3", "nsbh", "TaylorF2", (2.9, 3.0), 0.97)

_MASS_OPTIONS = {
    "bbh": options(
        mass1_min=3, mass1_max=97, mass2_min=3, mass2_max=97, mtotal_min=6, mtotal_max=100, mratio_max=5
    ),
    "nsbh": options(mass1_min=3, mass1_max=15, mass2_min=1, mass2_max=3),
}
_SPIN_LIMITS = {"bbh": (0.99, 0.99), "nsbh": (1.0, 0.05)}


@dataclass(frozen=True)
class Placement:
    """One placement. The count and the bank hold the new templates only, without any seed."""

    cpu_seconds: float
    templates: int
    proposals: int | None
    bank: Path


def sbank(peers: Path, folder: Path, workload: Workload, seed_bank: Path | None = None) -> Placement:
    """Place a workload with sbank, into `folder/<workload name>.hdf`.

    The seed is an aligned bank in the standard layout or in sbank's. The output is as sbank wrote it:
    pass it through `standard_bank` before judging it.
    """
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
    return Placement(timing.cpu_seconds, template_count(output), int(proposals), output)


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


def brute_bank(peers: Path, folder: Path) -> Placement:
    """Place W1 with pycbc_brute_bank, into `folder/w1-brute.hdf`. It does not count its proposals."""
    folder = work_folder(folder)
    output, prior = folder / "w1-brute.hdf", folder / "w1-brute.ini"
    prior.write_text(
        _BRUTE_PRIOR.format(
            approximant=W1.approximant,
            f_lower=F_LOWER,
            f_upper=F_UPPER,
            # The smallest box around the band, so that few draws are wasted.
            mass1=(5.7, 21.1),
            mass2=(3.0, 9.2),
            spin=_SPIN_LIMITS[W1.space][0],
            mchirp=W1.mchirp,
        )
    )
    longest, shortest = (_chirp_time(mchirp) for mchirp in W1.mchirp)
    command = peer_command(peers, "pycbc_brute_bank") + options(
        input_config=prior,
        output_file=output,
        minimal_match=W1.minimal_match,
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
    timing = run_timed(command, folder, "w1-brute")
    return Placement(timing.cpu_seconds, template_count(output), None, output)


def _chirp_time(mchirp: float) -> float:
    """Newtonian time to coalescence from the lower cutoff, in seconds."""
    return 5 / 256 * (mchirp * lal.MTSUN_SI) ** (-5 / 3) * (np.pi * F_LOWER) ** (-8 / 3)
