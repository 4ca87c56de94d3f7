"""`skymax init`, the environment files, and the workflow's own checks."""

import re
import sys
import tomllib
import typing

import pytest
import yaml
from packaging.requirements import Requirement
from pydantic import BaseModel
from workflow_helpers import AWKWARD, SKYMAX, SNAKEMAKE, execute, planned

from skymax.config import Config
from skymax.formats.config import load_config, resolve
from skymax.formats.package_files import ROOT

pytestmark = pytest.mark.slow

TEMPLATE = ROOT / "config" / "commented.yaml"


def missing_keys(model: type[BaseModel], content: dict, prefix: str = "") -> list[str]:
    missing = []
    for name, field in model.model_fields.items():
        kind, value = field.annotation, content.get(name)
        if name not in content:
            missing.append(prefix + name)
        elif value and typing.get_origin(kind) is dict:
            missing += missing_keys(
                typing.get_args(kind)[1], next(iter(value.values())), f"{prefix}{name}.*."
            )
        elif isinstance(kind, type) and issubclass(kind, BaseModel):
            missing += missing_keys(kind, value, f"{prefix}{name}.")
    return missing


def test_the_commented_config_holds_the_defaults():
    assert load_config(TEMPLATE) == resolve({}, ROOT)


def test_the_commented_config_names_every_key():
    with_example = yaml.safe_load(re.sub(r"^( {4})# ", r"\1", TEMPLATE.read_text(), flags=re.M))
    assert resolve(with_example, ROOT).spaces["bbh"].cross_checks
    assert missing_keys(Config, with_example) == []


def test_init_writes_a_study_that_runs_and_never_overwrites_it(tmp_path):
    folder = tmp_path / AWKWARD
    execute(*SKYMAX, "init", folder)
    profile = folder / "profiles" / "slurm" / "config.yaml"
    profile.write_text(profile.read_text() + "until: bands\n")
    assert "already exists" in execute(*SKYMAX, "init", folder, status=1)
    printed = execute(*SKYMAX, "run", "--config", "config.yaml", "--profile", "slurm", "--", "-n", cwd=folder)
    # The edited profile is the one in force.
    assert "nsbh/aligned/bands.json" in planned(printed)
    assert "report.html" not in planned(printed)


def test_pins_environment_and_project_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [Requirement(line) for line in project["dependencies"]]
    wanted = needed + [Requirement(line) for line in project["optional-dependencies"]["dev"]]
    pins = dict(re.findall(r"^([\w-]+)==(\S+)$", (ROOT / "envs" / "constraints.txt").read_text(), re.M))
    assert set(pins) == {one.name for one in wanted}
    assert [one.name for one in wanted if pins[one.name] not in one.specifier] == []

    *conda, pip = yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())["dependencies"]
    # conda-forge's NAME-base is the library without its optional extras.
    python, *listed = (Requirement(line.replace("-base", "")) for line in conda + pip["pip"] if line != "pip")
    assert project["requires-python"] in map(str, python.specifier)
    assert set(listed) == set(needed)


def test_the_workflow_passes_lint(tmp_path):
    assert "Congratulations" in execute(*SNAKEMAKE, "--lint", "--config", f"outdir={tmp_path}", cwd=ROOT)


def test_the_workflow_is_formatted():
    assert "unchanged" in execute(
        sys.executable, "-m", "snakefmt", "--check", "Snakefile", "workflow", cwd=ROOT
    )


def test_plain_snakemake_runs_the_demo_in_the_chosen_directory(tmp_path):
    execute(*SNAKEMAKE, "bbh/injections/0.hdf", "--cores", "2", "--directory", tmp_path, cwd=ROOT)
    (settings,) = (tmp_path / "settings").glob("*.json")
    assert load_config(settings) == load_config("demo")
    assert (tmp_path / "bbh" / "injections" / "0.hdf").exists()
