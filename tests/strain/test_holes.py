import numpy as np
import pytest
from mock_strain import BAND, strain

from skymax.strain.conditioning import condition


@pytest.mark.parametrize(("every", "length"), [(3, 0.01), (2.7, 1), (5, 2)])
def test_many_holes_leave_the_psd_at_its_level(every, length):
    noise = strain("H1", 256)
    starts = noise.start + np.arange(6, 248, every)
    holes = np.column_stack([starts, starts + length])
    frequencies = np.arange(60.0, 350)
    estimated = condition(noise, 30, 400, holes=holes).band.curve(frequencies)
    assert np.mean(estimated / BAND.curve(frequencies)) == pytest.approx(1, abs=0.04)
