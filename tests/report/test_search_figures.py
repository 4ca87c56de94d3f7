from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

import skymax
from skymax.report import search_figures


@pytest.mark.parametrize(("f_lower", "f_upper"), [(20, 819), (30, 400), (10, 2048), (40, 256)])
def test_the_noise_curves_frequencies_can_be_read(f_lower, f_upper):
    findings = SimpleNamespace(
        spans=np.array([[0.0, 100]]),
        bands={"H1": skymax.noise_band(f_lower=f_lower, f_upper=f_upper)},
        detectors={"H1": {"blocks": [{"start": 0, "end": 100, "range_mpc": 120}], "removed": []}},
    )
    figure = search_figures.noise(findings).figure
    figure.draw_without_rendering()
    labels = [
        label
        for label in figure.axes[0].get_xticklabels(which="both")
        if label.get_text() and f_lower <= label.get_position()[0] <= f_upper
    ]
    boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.x0)
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
