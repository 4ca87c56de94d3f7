"""Timings of skymax beside its *peers*: sbank, PyCBC, matchedfilter, mbank and FFTW.

Start with `python -m scripts.benchmarks.run --help`, from the top of the checkout. The `peer_*` modules start
the peers' programs. `pycbc_chisq`, `pycbc_measured`, `matchedfilter_kernel` and `sbank_engine` run under the
peers' own Python, so they import nothing from skymax or from this package.
"""

import os

# This runs before NumPy loads, so that everything is timed on one thread.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# The first two force OpenBLAS onto a slower kernel. An installed skymax has its bytecode, as the peers do.
for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(name, None)
