import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SCRIPT = [sys.executable, "-m", "scripts.validation.mlgwsc"]
TIMES = 1_238_170_000 + 25.0 * np.arange(200)
MONTHS_A_YEAR = 365.25 / 30


def scored(folder, candidates, background):
    stretch = {"gps_time": TIMES.tolist(), "weight_mpc3": [8e9] * len(TIMES), "weight_error": 0.0}
    (folder / "stretch-0000.json").write_text(json.dumps(stretch))
    for name, text in (("found.csv", candidates), ("noise.csv", background)):
        (folder / name).write_text(text)
    words = ["score", folder, folder / "found.csv", "--background", folder / "noise.csv"]
    return subprocess.run([*SCRIPT, *words], cwd=ROOT, capture_output=True, text=True)


def test_the_distance_is_the_cube_root_of_the_weight_that_is_found_in_time(tmp_path):
    # Signal n ranks n + 0.5, and the odd ones are too late to count.
    rows = [f"{time + 0.2 + 0.1 * (n % 2):.1f};{n + 0.5}" for n, time in enumerate(TIMES)]
    noise = [f"{level},{rate * MONTHS_A_YEAR}" for level, rate in ((200, 0.1), (0, 1000))]
    done = scored(
        tmp_path, "\n".join(["GPS time;Ranking", *rows]), "\n".join(["ranking,far_per_year", *noise])
    )
    result = json.loads(done.stdout)
    for rate, threshold in ((1, 150), (10, 100), (100, 50)):
        own, share = result[f"{rate} a month"], (200 - threshold) / 400
        distance = 0.99 * 2000 * np.cbrt(share)
        assert (own["threshold"], own["distance_mpc"]) == pytest.approx((threshold, distance))
        assert own["error_mpc"] == pytest.approx(distance / 3 * np.sqrt((1 - share) / share / 200))


@pytest.mark.parametrize(
    ("candidates", "cause"),
    [("gps_time,far_per_year\n1,2", "no column named ranking"), ("gps_time,ranking\n1,nan", "holds a NaN")],
)
def test_a_list_that_cannot_be_scored_is_refused(tmp_path, candidates, cause):
    done = scored(tmp_path, candidates, "ranking,far_per_year\n9,1\n1,1e4")
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr


def test_the_error_with_curves_is_the_scatter_of_the_stretches(tmp_path):
    # Every signal is found, so only the stretches' weights differ: 8 and 12, or 10 ± 2.
    other = {"gps_time": (TIMES + 7500).tolist(), "weight_mpc3": [12e9] * len(TIMES), "weight_error": 0.0}
    (tmp_path / "stretch-0001.json").write_text(json.dumps(other))
    rows = [f"{time},10" for time in (*TIMES, *other["gps_time"])]
    done = scored(tmp_path, "\n".join(["gps_time,ranking", *rows]), "ranking,far_per_year\n9,1\n1,1e4")
    own = json.loads(done.stdout)["1 a month"]
    assert own["distance_mpc"] == pytest.approx(0.99 * np.cbrt(10e9))
    assert own["error_with_curves_mpc"] == pytest.approx(own["distance_mpc"] * 0.2 / 3)


def test_the_error_holds_that_of_the_threshold(tmp_path):
    # Signal n ranks n + 0.5, and a factor e in rate is 200 / ln 10,000 in the threshold.
    rows = "\n".join(["gps_time,ranking", *(f"{time},{n + 0.5}" for n, time in enumerate(TIMES))])
    errors = []
    for share in (0, 0.5):
        noise = [
            f"{x},{far},{share * far}" for x, far in ((200, MONTHS_A_YEAR / 10), (0, 1e3 * MONTHS_A_YEAR))
        ]
        done = scored(tmp_path, rows, "\n".join(["ranking,far_per_year,far_error_per_year", *noise]))
        own = json.loads(done.stdout)["10 a month"]
        errors.append(3 * own["error_mpc"] / own["distance_mpc"])
    assert np.sqrt(errors[1] ** 2 - errors[0] ** 2) == pytest.approx(0.5 * 200 / np.log(1e4) / 100, rel=0.03)
