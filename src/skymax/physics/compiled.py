"""Compiling kernels, with a cache that many jobs can share.

The cache lies outside the install, which may be read-only. Each combination of source, numba and
CPU has its own folder. Readers take no lock, and a job that has compiled a kernel holds one only
while it saves the result.
"""

import contextlib
import fcntl
import functools
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

# Reordering sums is allowed, which vectorising needs. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


@functools.cache
def cache_root() -> Path:
    """`$SKYMAX_CACHE`, else the user's cache folder, else a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    scratch = Path(tempfile.gettempdir()) / f"skymax-{os.getuid()}"
    for folder in (Path(os.environ.get("SKYMAX_CACHE") or Path(home) / "skymax"), scratch):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Anyone could have made the folder in /tmp, and its contents get executed.
        if folder != scratch or folder.stat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="skymax-"))


@functools.cache
def _digest(module_name: str) -> str:
    """A fingerprint of the CPU, a module, and the modules whose kernels it imports."""
    module = sys.modules[module_name]
    called = {
        value.py_func.__module__
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    parts = [
        numba.__version__,
        sys.version,
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
        Path(inspect.getfile(module)).read_text(encoding="utf-8"),
        *(_digest(name) for name in sorted(called - {module_name})),
    ]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and cache the machine code."""
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(cache_root() / _digest(function.__module__))  # type: ignore[attr-defined]
    try:
        compiled: Any = numba.njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    if cache := getattr(compiled, "_cache", None):
        cache.save_overload = functools.partial(_save_in_turn, cache.save_overload)
    return compiled


def _save_in_turn(save: Callable[..., None], *arguments: Any) -> None:
    """Numba numbers a kernel's files as it saves them, so two jobs could give two signatures one number.

    A cache that cannot be locked or written only costs the next job time.
    """
    with contextlib.suppress(OSError), (cache_root() / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        save(*arguments)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small function into each kernel that calls it, so that the caller's loop vectorises."""
    return numba.njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy")(function)
