import os

# Before NumPy loads: a second BLAS thread only slows these small products.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def band():
    return NoiseBand(NoiseCurve.from_lal())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Two workers: one for the workflow's tests, which share a finished run, and one for the rest."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(str(item.path.parent.name == "pipeline")))
