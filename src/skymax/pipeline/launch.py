"""Starting a run: check the config, then become Snakemake."""

import argparse
import importlib.util
import json
import os
import re
import sys
from pathlib import Path
from typing import NoReturn

from skymax.errors import InputError
from skymax.formats.config import load_config, save_resolved
from skymax.formats.package_files import ROOT
from skymax.formats.yaml_file import read_yaml
from skymax.pipeline import lock, preflight
from skymax.pipeline.pilot_cache import pilots
from skymax.pipeline.study import CHECKED_VARIABLE

TARGETS = ("banks", "effectualness", "thresholds", "maps", "searches", "report", "candidates")
# Snakemake takes a dry run as --dry-run, --dryrun or -n, which may be bundled with other letters, as in -pn.
_DRY_RUN = re.compile(r"--dry-?run|-[pqkF]*n[a-zA-Z0-9]*")


def _profile(name: str) -> Path:
    """A folder, else a profile that `skymax init` wrote here, else one that skymax ships."""
    for folder in (Path(name), Path("profiles") / name, ROOT / "profiles" / name):
        if (folder / "config.yaml").is_file():
            return folder.resolve()
    raise InputError(f"--profile {name}: expected local, slurm, htcondor, or a folder that holds config.yaml")


def _require_executor(profile: Path, passed_on: list[str]) -> None:
    """Snakemake would answer a missing plugin with its whole usage text."""
    options = argparse.ArgumentParser("skymax run --", add_help=False, allow_abbrev=False)
    options.add_argument("--executor", "-e")
    executor = options.parse_known_args(passed_on)[0].executor or _executor(profile)
    plugin = f"snakemake-executor-plugin-{executor}"
    if executor in (None, "local", "dryrun", "touch") or importlib.util.find_spec(re.sub(r"\W", "_", plugin)):
        return
    where = " (its wheels are for Linux only)" if executor == "htcondor" else ""
    raise InputError(f"the executor {executor} needs its Snakemake plugin: pip install {plugin}{where}")


def _executor(profile: Path) -> object:
    try:
        return read_yaml(profile / "config.yaml")[0].get("executor")
    except InputError:  # Snakemake reads more of YAML than skymax does, so it is the judge
        return None


def snakemake_options(profile_name: str, cores: int | None, passed_on: list[str]) -> list[str]:
    """The options that say where Snakemake runs its jobs, followed by those that the user `passed_on`."""
    profile = _profile(profile_name)
    _require_executor(profile, passed_on)
    profiles = ["--profile", str(profile), "--workflow-profile", str(ROOT / "profiles" / "default")]
    return [*profiles, *(["--cores", str(cores)] if cores else []), *passed_on]


def launch(
    source: str,
    outdir: Path,
    targets: list[str],
    profile_name: str,
    cores: int | None,
    verbose: bool,
    passed_on: list[str],
) -> NoReturn:
    """Check the config, run the pilots, and replace this process with Snakemake, working in `outdir`.

    source: a config file or a preset
    targets: names from `TARGETS`, or files in the output folder; by default the report
    profile_name, cores: where the jobs run, and on how many cores; None leaves that to the profile
    verbose: whether to show Snakemake's output, as a dry run does, in place of `quiet_run`'s summary
    passed_on: further options for Snakemake
    """
    config, options = load_config(source), snakemake_options(profile_name, cores, passed_on)
    for target in targets:
        # A name with a slash or a dot is taken for a file, which Snakemake will check.
        if target not in TARGETS and not set(target) & {"/", "."}:
            raise InputError(f"{target}: no such target; choose from {', '.join(TARGETS)}")
    if "candidates" in targets and not config.data.strain:
        raise InputError("the target candidates needs data.strain in the config")
    preflight.check(config)
    outdir.mkdir(parents=True, exist_ok=True)
    is_dry = any(map(_DRY_RUN.fullmatch, passed_on))
    if not is_dry:
        # Snakemake does this again, but only after it has begun a log and planned the jobs.
        os.close(lock.take_over(outdir))
    resolved = save_resolved(config, outdir)
    # The pilots are run and saved here, so that Snakemake's process need not load the kernels.
    pilots(config, outdir, is_checked=True)
    os.environ[CHECKED_VARIABLE] = resolved
    os.chdir(outdir)
    manner = {  # the arguments of `quiet_run.run`
        "outdir": str(outdir),
        "headline": not targets or "report" in targets,
        "options": bool(passed_on),
    }
    program = ["snakemake"] if verbose or is_dry else ["skymax.pipeline.quiet_run", json.dumps(manner)]
    # Snakemake loads the HTCondor plugin for every run, and that warns wherever there is no HTCondor.
    command = [
        sys.executable, "-W", "ignore:The environment variable CONDOR_CONFIG", "-m", *program,
        *targets, "--configfile", resolved, "--config", "outdir=.",
        "--snakefile", str(ROOT / "Snakefile"), *options,
    ]  # fmt: skip
    os.execv(sys.executable, command)
