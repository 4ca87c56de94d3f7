"""The part `transform`: skymax's FFT beside FFTW, for 16 single-precision complex transforms in cache.

skymax's time includes its product and threshold test. FFTW's is for the transform alone, with the best of
its layouts, each planned with FFTW_PATIENT, which measures.
"""

import ctypes
import ctypes.util
import itertools
import time
from collections.abc import Callable

import numpy as np

from scripts.benchmarks.bench import Bench, Result
from scripts.benchmarks.internals import lane_transform

_BATCH = 16
_BACKWARD, _MEASURE, _PATIENT = 1, 0, 32


def _best_seconds(calls: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The calls take turns, and each keeps its best round, since other work on the machine only adds."""
    best = dict.fromkeys(calls, np.inf)
    for _, name in itertools.product(range(20), calls):
        start = time.process_time()
        for _ in range(repeats):
            calls[name]()
        best[name] = min(best[name], (time.process_time() - start) / repeats)
    return best


def _library() -> ctypes.CDLL:
    if not (name := ctypes.util.find_library("fftw3f")):
        raise FileNotFoundError("FFTW's single-precision library is missing; on Debian it is libfftw3-dev")
    library = ctypes.CDLL(name)
    number, pointer = ctypes.c_int, ctypes.c_void_p
    layout = [pointer, pointer, number, number]
    library.fftwf_plan_many_dft.argtypes = [number, pointer, number, *layout, *layout, number, ctypes.c_uint]
    library.fftwf_plan_many_dft.restype = pointer
    library.fftwf_execute.argtypes = [pointer]
    library.fftwf_set_timelimit.argtypes = [ctypes.c_double]
    return library


def _aligned(count: int) -> np.ndarray:
    raw = np.zeros(8 * count + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: 8 * count].view(np.complex64)


def _fftw(library: ctypes.CDLL, size: int, layout: str, place: str, flags: int) -> Callable[[], None]:
    batch = 1 if layout == "one at a time" else _BATCH
    stride, distance = (batch, 1) if layout == "interleaved" else (1, size)
    source = _aligned(batch * size)
    arrays = source, source if place == "in place" else _aligned(batch * size)
    ends = [item for array in arrays for item in (array.ctypes.data, None, stride, distance)]
    plan = library.fftwf_plan_many_dft(1, ctypes.byref(ctypes.c_int(size)), batch, *ends, _BACKWARD, flags)
    source[:] = 1
    library.fftwf_execute(plan)
    if not np.isclose(arrays[1][[0, stride]], [size, 0], atol=1e-3 * size).all():
        raise RuntimeError(f"FFTW gave a wrong transform in the layout {layout}")
    # Repeated in place, anything but zeros would overflow.
    source[:] = 0

    def execute(_: object = arrays) -> None:  # the plan holds only the arrays' addresses
        for _ in range(_BATCH // batch):
            library.fftwf_execute(plan)

    return execute


def measure(bench: Bench) -> Result:
    library, flags = _library(), _MEASURE if bench.quick else _PATIENT
    library.fftwf_set_timelimit(0.3 if bench.quick else 5)
    # The version names the instruction sets that this build can use.
    result: Result = {"fftw": (ctypes.c_char * 64).in_dll(library, "fftwf_version").value.decode()}
    layouts = ("contiguous", "interleaved", "one at a time")
    for size in (4096, 32768):
        calls = {
            f"{layout}, {place}": _fftw(library, size, layout, place, flags)
            for layout, place in itertools.product(layouts, ("in place", "out of place"))
        }
        theirs = _best_seconds(calls | {"skymax": lane_transform(size)}, (1 << 18) // size)
        ours = theirs.pop("skymax")
        result[f"{size} points"] = {
            "skymax_microseconds": 1e6 * ours,
            "fftw_microseconds": {name: 1e6 * seconds for name, seconds in theirs.items()},
            "best_fftw_over_skymax": min(theirs.values()) / ours,
        }
    return result
