"""Sets a process up for numerical work, before the libraries load."""

import contextlib
import ctypes
import os

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
# For glibc's `mallopt`: the numbers of M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, and their values in bytes.
_MALLOC_SETTINGS = {-1: 256 << 20, -3: 32 << 20}


def set_up_process() -> None:
    """Keep the libraries to one thread, since every stage is a one-core job, and reuse freed memory.

    By default glibc soon hands a freed array back to the system, and the next array pays again for every
    page. Other C libraries have no such settings.
    """
    os.environ.update(
        {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}, VECLIB_MAXIMUM_THREADS="1"
    )
    with contextlib.suppress(AttributeError, OSError):
        for setting, size in _MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, size)
