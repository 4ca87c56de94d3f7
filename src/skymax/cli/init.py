"""`skymax init`: write a commented config and the cluster profiles, to start a study from."""

import argparse
import shlex
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.atomic import write_bytes
from skymax.formats.package_files import ROOT

_PROFILES = ("local", "slurm", "htcondor")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def main(args: argparse.Namespace) -> None:
    sources = {args.folder / "config.yaml": ROOT / "config" / "commented.yaml"}
    for name in _PROFILES:
        sources[args.folder / "profiles" / name / "config.yaml"] = ROOT / "profiles" / name / "config.yaml"
    for target in sources:
        if target.exists():
            raise InputError(f"{target}: already exists, so nothing was written")
    for target, source in sources.items():
        write_bytes(target, source.read_bytes())
    print(
        f"Wrote config.yaml and profiles/ in {args.folder}. Edit them, and then:\n"
        f"  cd {shlex.quote(str(args.folder))}\n"
        "  skymax plan --config config.yaml\n"
        f"  skymax run --config config.yaml --profile {_PROFILES[0]}    # or {' or '.join(_PROFILES[1:])}"
    )
