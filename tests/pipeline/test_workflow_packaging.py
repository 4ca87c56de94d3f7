"""What pyproject.toml promises to pip, and a machine that lacks an executor's plugin."""

import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from skymax.cli.main import main
from skymax.formats.package_files import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = [Requirement(line) for line in PROJECT["dependencies"]]
HTCONDOR = "snakemake-executor-plugin-htcondor"


def applies(requirement, **platform):
    return requirement.marker is None or requirement.marker.evaluate({"extra": "", **platform})


def test_no_dependency_rules_out_a_lower_bound():
    lowest = {
        canonicalize_name(one.name): next(bound.version for bound in one.specifier if bound.operator == ">=")
        for one in NEEDED
    }
    waiting, seen, conflicts = [one.name for one in NEEDED if applies(one)], set(), []
    while waiting:
        package = waiting.pop()
        for other in filter(applies, map(Requirement, metadata.requires(package) or [])):
            name = canonicalize_name(other.name)
            if name in lowest and lowest[name] not in other.specifier:
                conflicts.append(f"{package} needs {other}, but skymax allows {lowest[name]}")
            if name not in seen:
                seen.add(name)
                waiting.append(name)
    assert {"numpy", "pydantic", "pandas"} <= seen
    assert conflicts == []


@pytest.mark.parametrize(
    ("system", "machine", "left_out"),
    [
        ("linux", "x86_64", []),
        ("linux", "aarch64", []),
        ("darwin", "arm64", [HTCONDOR]),
        ("darwin", "x86_64", [HTCONDOR]),
    ],
)
def test_htcondor_is_installed_only_where_it_has_wheels(system, machine, left_out):
    platform = {"sys_platform": system, "platform_machine": machine}
    assert [one.name for one in NEEDED if not applies(one, **platform)] == left_out


@pytest.mark.parametrize("words", [["--profile", "htcondor"], ["--", "--executor", "htcondor"]])
def test_a_missing_plugin_is_named(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, HTCONDOR.replace("-", "_"), None)
    monkeypatch.setattr("os.execv", lambda *_: pytest.fail("Snakemake was started"))
    monkeypatch.chdir(tmp_path)
    assert main(["run", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"pip install {HTCONDOR}" in line
    assert not list(tmp_path.iterdir())
