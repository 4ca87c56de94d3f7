"""Compiling *kernels*, the functions that numba turns into machine code, with a cache that jobs can share.

The cache lies outside the install, which may be read-only. Each combination of source, libraries and
CPU has its own folder. Each signature of a kernel has its own file, which gets its name only when it
is whole. So no job needs a lock, which some cluster disks cannot give.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from skymax import __version__
from skymax.kernels.fingerprint import fingerprint

# Reordering sums is allowed, which vectorising needs. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

# The kernels that this process compiled and could not save.
unsaved: list[str] = []
_kernels: list[Any] = []


@functools.cache
def cache_root() -> Path:
    """Return the cache's folder, which is `$SKYMAX_CACHE`, or else lies in the user's cache folder.

    If that cannot be written, a private temporary folder takes its place. If that fails too, the unwritable
    one is returned, and saving a kernel gives a warning.
    """
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    chosen = Path(os.environ.get("SKYMAX_CACHE") or Path(home) / "skymax").absolute()
    if _is_writable(chosen):
        return chosen
    scratch = Path(tempfile.gettempdir()) / f"skymax-{os.getuid()}"
    # Anyone could have made the folder in /tmp, and its contents get executed.
    return scratch if _is_writable(scratch) and scratch.stat().st_uid == os.getuid() else chosen


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _toolchain() -> str:
    versions = __version__, numba.__version__, llvmlite.__version__, np.__version__, sys.version
    cpu = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    return repr((versions, cpu))


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _KernelCache(NullCache):
    """Takes the place of numba's cache, whose numbered files two jobs could give to different signatures."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # The source is hashed at import, and not at the first call: it may be upgraded under a running job.
        source = fingerprint(function.__module__, Path(inspect.getfile(function)))
        self._folder = cache_root() / _short_hash(_toolchain(), source)

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Return the file for one signature. Kernels that differ only in their closures do not share it."""
        function = self._function
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        place = function.__module__, function.__code__.co_firstlineno
        key = _short_hash(place, enclosed, str(signature), codegen.magic_tuple())
        return self._folder / f"{function.__name__}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """Return the cached machine code for the argument types `sig`, or None to have numba compile it."""
        # Machine code needs only numba's runtime. Loading all that it can compile takes a third of a second.
        rtsys.initialize(target_context)
        try:
            signature, payload = pickle.loads(self._path(sig, target_context.codegen()).read_bytes())
        except Exception:  # absent, damaged, or naming a class that has moved: compile it again
            return None
        # Different types can print alike.
        return CompileResult._rebuild(target_context, *payload) if signature == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Save `cres`, which numba has compiled for the argument types `sig`. A failure only warns."""
        if cres.library.has_dynamic_globals:
            self._give_up("it holds addresses of this process")
            return
        path = self._path(sig, cres.codegen)
        partial = path.with_name(f".partial-{uuid.uuid4().hex}")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(dumps((sig, cres._reduce())))
            partial.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            self._give_up(f"{cache_root()}: {error.strerror}; set SKYMAX_CACHE to a writable folder")

    def _give_up(self, reason: str) -> None:
        name = self._function.__name__
        if not unsaved:
            logging.getLogger(__name__).warning(
                "cannot cache the kernel %s, so every job will compile it (%s)", name, reason
            )
        unsaved.append(name)


class _PrivateCopies(JITCodeLibrary):
    """A kernel's machine code, in which the copies of the kernels that it calls are private.

    Numba optimises those copies again, so their sums can be ordered otherwise than the originals'. It then
    shares them by name, and the first one loaded would serve every caller. The last bits of a result would
    depend on what the process had loaded or compiled before.
    """

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # callers get the module as it is now
        for function in self._final_module.functions:
            # The wrappers through which Python and C call the kernel must stay visible. Other functions that
            # LLVM would merge by name, the `linkonce_odr` ones, become private.
            is_entry = function.name.startswith(("_ZN7cpython", "cfunc."))
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr and not is_entry:
                function.linkage = "internal"
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> CompileResult:
        self.state.library = _PrivateCopies(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and cache the machine code."""
    compiled: Any = numba.njit(fastmath=_FAST_MATH, error_model="numpy", pipeline_class=_Compiler)(function)
    compiled._cache = _KernelCache(function)
    _kernels.append(compiled)
    return compiled


def load_cached_kernels() -> None:
    """Load all that the cache holds of the kernels imported so far.

    Otherwise each loads at its first call.
    """
    for compiled in _kernels:
        for path in Path(compiled._cache.cache_path).glob(f"{compiled.__name__}-*"):
            with contextlib.suppress(Exception):  # a damaged file is compiled again when it is needed
                signature = pickle.loads(path.read_bytes())[0]
                if loaded := compiled._cache.load_overload(signature, compiled.targetctx):
                    compiled.add_overload(loaded)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small function into each kernel that calls it, so that the caller's loop vectorises.

    It cannot make arrays. Numba then need not count references to those that it is given, which can cost
    more than its work.
    """
    options: dict[str, Any] = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    return numba.njit(fastmath=_FAST_MATH, **options)(function)
