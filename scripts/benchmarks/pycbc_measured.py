"""Measured FFTW plans for PyCBC's programs. This runs in the peers' environment.

    pycbc_measured.py WISDOM --plan POINTS        measure the filter's transforms, and save the wisdom
    pycbc_measured.py WISDOM PROGRAM [WORD ...]   run a program with that wisdom

The programs' own --fftw-input-float-wisdom-file has no effect in PyCBC 2.11, and --fftw-measure-level 1
would also measure the long transforms that simulate the noise. FFTW uses wisdom at any measure level.
"""

import runpy
import sys

import numpy as np
from pycbc import fft, scheme
from pycbc.fft import fftw
from pycbc.types import zeros


def measure(wisdom: str, points: int) -> None:
    with scheme.CPUScheme(1):
        fft.backend_support.set_backend(["fftw"])
        fftw.set_measure_level(1)
        source, target = zeros(points, np.complex64), zeros(points, np.complex64)
        # pycbc_inspiral keeps a plan, and pycbc_inspiral_skymax asks for one at each call.
        fft.IFFT(source, target)
        fft.ifft(source, target)
        fftw.export_single_wisdom_to_filename(wisdom)


if __name__ == "__main__":
    wisdom, *sys.argv = sys.argv[1:]
    if sys.argv[0] == "--plan":
        measure(wisdom, int(sys.argv[1]))
    else:
        fftw.import_single_wisdom_from_filename(wisdom)
        runpy.run_path(sys.argv[0], run_name="__main__")
