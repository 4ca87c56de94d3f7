from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

import skymax
from skymax.report import search_figures


@pytest.mark.parametrize(("f_lower", "f_upper"), [(20, 819), (30, 400), (10, 2048), (40, 256)])
def test_the_noise_curves_frequencies_can_be_read(f_lower, f_upper):
    findings = SimpleNamespace(
        segments=np.array([[0.0, 100]]),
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


@pytest.mark.parametrize(("count", "apart_s"), [(1, 0), (3, 70), (17, 5e6), (40, 1e4)])
def test_the_range_of_every_stretch_can_be_seen(count, apart_s):
    blocks = [
        {"start": start, "end": start + 64, "range_mpc": 90} for start in 1e9 + apart_s * np.arange(count)
    ]
    findings = SimpleNamespace(
        bands={"H1": skymax.noise_band()},
        detectors={"H1": {"blocks": blocks, "removed": [[1e9 + 5, 1e9 + 6, "gate"]]}},
    )
    figure = search_figures.noise(findings).figure
    figure.draw_without_rendering()
    axes = figure.axes[1]
    lines = np.array([axes.transData.transform(line)[:, 0] for line in axes.collections[0].get_segments()])
    assert np.diff(lines).sum() > 0.7 * axes.bbox.width
    assert (np.diff(lines.ravel()) > 0).all()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
