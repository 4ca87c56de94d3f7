"""The commands, each with its line of help."""

import importlib
from typing import Any

COMMANDS = {
    "run": "run the study, or part of it, with Snakemake",
    "plan": "estimate each stage's jobs, time, memory and disk",
    "init": "write a commented config and the cluster profiles to a folder",
    "compare": "set finished studies side by side",
    "search": "search recorded strain",
    "fetch": "download strain and segments from GWOSC",
    "export": "write a search's best candidates for BAYESTAR or bilby_pipe",
    "convert": "convert a bank between HDF and XML",
    "compile": "compile the kernels now, so that no job has to",
    "place": "place templates stochastically",
    "bands": "split a space into bands of chirp mass",
    "merge": "join banks",
    "injections": "draw signals, or split a file of them, into batches",
    "fitting-factors": "find each signal's best match in one or more banks",
    "effectualness": "reduce fitting factors to effective fitting factors",
    "filter": "find triggers in simulated noise or in a strain file",
    "slides": "find one bank slice's coincidences in every time slide",
    "background": "cluster the coincidences of all slices",
    "prior": "share the population out among a bank's templates",
    "predict": "predict or sample a bank's threshold without filtering",
    "thresholds": "estimate SNR thresholds from a background, a prediction and sampled rates",
    "injection-check": "search for signals added to simulated noise",
    "maps": "compute the relative sensitivity and its maps",
    "ladders": "rank signals in noise, at rising amplitudes, as a search would",
    "volumes": "compare the searches' sensitive volumes",
    "report": "write the report, its figures and tables, and summary.json",
}


def command_module(name: str) -> Any:
    """The module of that command, which has its `configure` and its `main`."""
    return importlib.import_module(f"skymax.cli.{name.replace('-', '_')}")
