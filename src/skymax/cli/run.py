"""skymax run: check the config, then become Snakemake."""

import argparse
import importlib.util
import os
import re
import sys
from pathlib import Path

from skymax.cli.stage import number
from skymax.errors import InputError
from skymax.formats.config import load_config, save_resolved
from skymax.formats.yaml_file import read_yaml
from skymax.pipeline import ROOT, lock, preflight
from skymax.pipeline.study import CHECKED_VARIABLE

TARGETS = ("banks", "effectualness", "thresholds", "maps", "report", "candidates")
_DRY_RUN = re.compile(r"--dry-?run|-[pqkF]*n[a-zA-Z0-9]*")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options after -- go to Snakemake, as in `skymax run -- --dry-run`."
    parser.add_argument(
        "targets",
        nargs="*",
        metavar="TARGET",
        help=f"{', '.join(TARGETS)}, or a file in the output folder (default: report)",
    )
    parser.add_argument("--config", default="demo", metavar="FILE|PRESET", help="default: demo")
    parser.add_argument(
        "--outdir", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    parser.add_argument("--cores", type=number(int, 1), metavar="N", help="default: the profile's")
    parser.add_argument(
        "--profile", default="local", metavar="NAME|DIR", help="local (default), slurm, htcondor, or a folder"
    )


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


def main(args: argparse.Namespace) -> None:
    config, profile = load_config(args.config), _profile(args.profile)
    _require_executor(profile, args.passed_on)
    for target in args.targets:
        if target not in TARGETS and not set(target) & {"/", "."}:
            raise InputError(f"{target}: no such target; choose from {', '.join(TARGETS)}")
    if "candidates" in args.targets and not config.data.strain:
        raise InputError("the target candidates needs data.strain in the config")
    preflight.check(config)
    args.outdir.mkdir(parents=True, exist_ok=True)
    if not any(map(_DRY_RUN.fullmatch, args.passed_on)):
        # Snakemake does this again, but only after it has begun a log and planned the jobs.
        os.close(lock.take_over(args.outdir))
    resolved = save_resolved(config, args.outdir)
    os.environ[CHECKED_VARIABLE] = resolved
    os.chdir(args.outdir)
    # Snakemake loads the HTCondor plugin for every run, and that warns wherever there is no HTCondor.
    command = [
        sys.executable, "-W", "ignore:The environment variable CONDOR_CONFIG", "-m", "snakemake",
        *args.targets, "--configfile", resolved, "--config", "outdir=.",
        "--snakefile", str(ROOT / "Snakefile"), "--profile", str(profile),
        "--workflow-profile", str(ROOT / "profiles" / "default"),
        *(["--cores", str(args.cores)] if args.cores else []), *args.passed_on,
    ]  # fmt: skip
    os.execv(sys.executable, command)
