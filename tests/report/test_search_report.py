import re

import numpy as np
from mock_strain import CONFIG, strain

import skymax


def test_the_page_marks_every_confident_candidate_and_lists_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("skymax.report.search_catalogue._SHOWN_BELOW_CONFIDENT", 1)
    # Among so many signals, every candidate in the noise has a notable p_astro.
    monkeypatch.setattr("skymax.report.search_catalogue._NOTABLE", 1)
    signals = [(time, 15) for time in np.arange(10, 190, 15)]
    series = {name: strain(name, 190, signals) for name in ("H1", "L1")}
    config = CONFIG | {"data": {"psd": "configured", "single_threshold": 3.5, "slide_events": 10}}
    bank = skymax.make_template([32, 34, 36], 28, "IMRPhenomD")
    candidates = skymax.search(series, bank, config=config, output=tmp_path).candidates
    page = (tmp_path / "report.html").read_text()
    shown = re.findall(r"<tr><td>(\d+)( ★)?</td>.*?<td>(\d{10}\.\d+)</td>", page)
    assert sorted((int(number), bool(star), time) for number, star, time in shown) == [
        (number, row["confident"], f"{row['gps_time']:.3f}") for number, row in enumerate(candidates, 1)
    ]
    assert sum(row["confident"] for row in candidates) == 12
    assert "The other candidates" in page
