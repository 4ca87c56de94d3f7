"""`skymax run`: run a study, or part of it, with Snakemake."""

import argparse
from pathlib import Path

from skymax.cli.options import number
from skymax.pipeline.launch import TARGETS, launch


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options after -- go to Snakemake, as in `skymax run -- --dry-run`."
    meaning = f"{', '.join(TARGETS)}, or a file in the output folder (default: report)"
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=meaning)
    parser.add_argument("--config", default="demo", metavar="FILE|PRESET", help="default: demo")
    parser.add_argument("--outdir", type=Path, default="results", metavar="DIR", help="default: results")
    parser.add_argument("--cores", type=number(int, 1), metavar="N", help="default: the profile's")
    meaning = "local (default), slurm, htcondor, or a folder"
    parser.add_argument("--profile", default="local", metavar="NAME|DIR", help=meaning)
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's output instead of a summary")


def main(args: argparse.Namespace) -> None:
    launch(args.config, args.outdir, args.targets, args.profile, args.cores, args.verbose, args.passed_on)
