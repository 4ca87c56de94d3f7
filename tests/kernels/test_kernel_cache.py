"""The kernel cache, tried with a tiny kernel in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skymax
from skymax.kernels import fingerprint as fingerprints

# The constant reaches the kernel through a module that has no kernels.
RELAY = "from skymax.physics.parameters import SOLAR_MASS_MPC\n\nLENGTH = SOLAR_MASS_MPC\n"
TINY = """
from skymax.kernels.compiling import kernel
from skymax.physics.relay import LENGTH

@kernel
def length(mass):
    return mass * LENGTH
"""
CALL = """
from skymax.physics.tiny import length
print(length(1.0), length(2), len(length.stats.cache_hits))
"""
NO_LOCKS = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.{}, "no locks here")
fcntl.flock = fcntl.lockf = refuse
"""
FULL_DISK = """
import errno, os
def refuse(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
os.replace = refuse
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "install" / "skymax"
    shutil.copytree(Path(skymax.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "physics" / "relay.py").write_text(RELAY)
    (copy / "physics" / "tiny.py").write_text(TINY)
    return copy


def call(package, first=""):
    """The kernel's value, how many of its two signatures came from the cache, and the warnings."""
    variables = {"PYTHONPATH": str(package.parent), "SKYMAX_CACHE": str(package.parents[1] / "cache")}
    command = [sys.executable, "-B", "-c", first + CALL]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    one, two, hits = map(float, done.stdout.split())
    assert two == 2 * one
    return one, hits, done.stderr


def append(path, line):
    path.write_text(f"{path.read_text()}\n{line}\n")


def test_a_changed_constant_reaches_the_kernel_and_other_changes_recompile_nothing(package):
    value, hits, _ = call(package)
    assert (value > 0, hits) == (True, 0)
    append(package / "cli" / "main.py", "EDITED = True")
    moved = package.parent.rename(package.parents[1] / "elsewhere") / "skymax"
    assert call(moved) == (value, 2, "")
    append(moved / "physics" / "parameters.py", "SOLAR_MASS_MPC *= 4")
    assert call(moved) == (4 * value, 0, "")


def test_each_version_has_its_own_cache(package):
    call(package)
    for library in ("skymax", "numba", "llvmlite", "numpy"):
        assert call(package, f"import numba, {library}; {library}.__version__ += '.1'")[1] == 0, library


@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK"])
def test_a_disk_without_locks_still_caches(package, error):
    value, _, warnings = call(package, NO_LOCKS.format(error))
    assert warnings == ""
    assert call(package, NO_LOCKS.format(error)) == (value, 2, "")


def test_a_full_disk_warns_once_and_a_damaged_file_is_replaced(package, tmp_path):
    value, _, warnings = call(package, FULL_DISK)
    assert re.fullmatch(r"cannot cache .*No space left.*SKYMAX_CACHE.*\n", warnings)
    assert not list(tmp_path.glob("cache/*/*"))
    call(package)
    damaged, _ = tmp_path.glob("cache/*/*")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert call(package) == (value, 1, "")
    assert call(package) == (value, 2, "")


@pytest.mark.parametrize(
    ("source", "is_followed"),
    [
        ("import os, skymax.far.away as away", True),
        ("from skymax.far import (\n    other,  # a comment\n    away as near,\n)", True),
        ("from skymax.far import other, \\\n    away", True),
        ("from ..far.away import *", True),
        ("from skymax.far import NAMED_BY_THE_PACKAGE", False),
        ("def f(\n    x,\n):\n    pass\n\nif True:\n    from ..far import away", True),
        ("def f(\n    x,\n):\n\n    from skymax.far import away", False),
    ],
)
def test_every_form_of_top_level_import_is_followed(tmp_path, monkeypatch, source, is_followed):
    for name in ("__init__", "far/__init__", "far/away", "near/__init__", "near/user"):
        (path := tmp_path / f"{name}.py").parent.mkdir(exist_ok=True)
        path.touch()
    path.write_text(source + "\n")
    monkeypatch.setattr(skymax, "__file__", str(tmp_path / "__init__.py"))
    # Uncached, so that this process's own kernels keep their fingerprints.
    for name in ("fingerprint", "_read", "_skymax_source"):
        monkeypatch.setattr(fingerprints, name, getattr(fingerprints, name).__wrapped__)
    before = fingerprints.fingerprint("skymax.near.user", path)
    append(tmp_path / "far" / "away.py", "CHANGED = 1")
    assert (fingerprints.fingerprint("skymax.near.user", path) != before) == is_followed


@pytest.mark.slow
def test_a_run_that_compiles_gives_the_bits_of_one_that_finds_the_cache(tmp_path):
    """IMRPhenomPv2's kernels call others, whose copies LLVM optimises in another way than the originals."""
    script = """
import numpy as np, skymax
template = skymax.make_template(np.linspace(9, 30, 20), 5, spin1x=0.7, spin2y=0.2, inclination=1.2)
print(np.array([skymax.waveform(template[n], np.arange(30.0, 500)) for n in range(20)]).tobytes().hex())
"""
    environment = os.environ | {"SKYMAX_CACHE": str(tmp_path)}
    compiling, cached = (
        subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)
    )
    assert compiling == cached
