"""The forecast of a search's data step follows the strain's format and rate."""

import numpy as np
import pytest

from skymax.formats.strain_index import Entry, StrainIndex
from skymax.stages.search.strain_cost import conditioning_cost

DAY_S = 86016


def cost(kind, rate=4096, file_s=4096, span=(8192, 16384)):
    """Of one job among a day of two detectors' files."""
    entries = [Entry(str(n), n, n + file_s, "", rate, kind, file_s) for n in range(0, DAY_S, file_s)]
    return np.array(conditioning_cost([StrainIndex("H1", None, entries)] * 2, np.array([span], float)))


def test_time_and_memory_rise_with_the_rate():
    slow, fast = cost("HDF"), cost("HDF", 16384)
    assert 3 < fast[0] / slow[0] < 4
    assert fast[1] == pytest.approx(4 * slow[1])


def test_frames_and_text_cost_their_decoding():
    assert cost("HDF")[0] < cost("GWF")[0] < cost("GWF", file_s=1)[0] < cost("TEXT")[0]
    two_files_each = 2 * 2 * 8 * 4096 * 4096 / 1e6
    assert cost("GWF")[1] - cost("HDF")[1] == pytest.approx(two_files_each)


def test_a_short_job_still_decodes_its_whole_frame():
    short = (10_000, 10_064)
    assert cost("GWF", span=short)[0] > 10 * cost("HDF", span=short)[0]
