import os

# Before NumPy loads: a second BLAS thread only slows these small products.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from skymax.physics.grid import Band
from skymax.physics.noise_curve import NoiseCurve

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def band():
    return Band(NoiseCurve.from_lal())
