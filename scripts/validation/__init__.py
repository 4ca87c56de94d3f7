"""Checks that take too long for the tests, and the mock data that some of them search.

Each `check_*` module answers one question, prints its pass marks, and exits with status 1 if it misses one.
Run them from the top of the checkout, as in `python -m scripts.validation.check_seeds --help`.
"""

import os

# This runs before NumPy loads. A second BLAS thread only slows these small products.
os.environ.setdefault("OMP_NUM_THREADS", "1")
