"""`skymax search` on folders, with flags, glitches, and detectors that come and go."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from mock_strain import BAND, CONFIG, START, at, bank, rows_of, save, strain
from study import SHARED_DATA, needs_real_data

import skymax as api
from skymax.formats.search_files import in_memory, read_batch

pytestmark = pytest.mark.slow

SEARCH = "search --config config.yaml --space bbh --bank bank.hdf --strain H1=data --strain L1=data --output"


@pytest.fixture
def search(skymax):
    Path("config.yaml").write_text(yaml.safe_dump(CONFIG))
    api.save_bank("bank.hdf", bank())

    def run(output, *more, fails=False):
        printed = skymax(SEARCH, output, *more, fails=fails)
        return printed if fails else rows_of(Path(output) / "candidates.csv")

    return run


@pytest.mark.parametrize("ranking", ["reweighted", "bayes"])
def test_files_cut_at_a_signal_give_the_candidates_of_one_batch(search, ranking):
    """The signal reaches one detector before two pieces meet, and the other after."""
    series = {name: strain(name, 400, [(200 + delay, 7)]) for name, delay in (("H1", -0.003), ("L1", 0.003))}
    for name, own in series.items():
        save("data", name, own, (60, 200, 201))
    Path("data/README.txt").write_text("Strain, from the test's own noise.\n")
    rows = search("cut", "--ranking", ranking)
    assert at(rows, 200) == rows[0]
    assert float(rows[1]["gps_time"]) != pytest.approx(START + 200, abs=1)
    assert min(float(rows[0][f"{name}_snr"]) for name in series) > 5
    snr = [float(rows[0][f"{name}_snr"]) for name in series]
    assert float(rows[0]["network_snr"]) == pytest.approx(np.hypot(*snr), rel=1e-5)
    whole = api.search(series, bank(), ranking=ranking, config=CONFIG)
    assert [row["ranking"] for row in whole.candidates] == [float(row["ranking"]) for row in rows]
    assert whole.live_time == 396


def test_more_data_filters_only_that_and_a_lost_step_is_redone(search):
    for name in ("H1", "L1"):
        save("data", name, strain(name, 100))
    search("out")
    before = {path: path.stat().st_mtime_ns for path in Path("out/work").glob("*-146484*")}
    for name in ("H1", "L1"):
        save("data", name, api.Strain(strain(name, 80).samples, START + 20_000, 1024))
    rows = search("out")
    assert len(before) == 3
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert json.loads(Path("out/search.json").read_text())["live_time_s"] == 96 + 76
    damaged = Path("out/work/triggers-146484-0.hdf")
    damaged.write_bytes(damaged.read_bytes()[:3000])
    assert "run --step triggers 146484 0" in search("out", "--step", "singles", 146484, fails=True)
    assert "is no job" in search("out", "--step", "data", 1, fails=True)
    assert search("out") == rows == search("fresh")


def test_flags_and_vetoes_take_time_out(search):
    signals = [(time, 12) for time in (30, 60, 90, 120, 150)]
    save("data", "H1", strain("H1", 180, signals), failing=[(28, 32, 1), (59, 62, 2), (89, 92, 3)])
    save("data", "L1", strain("L1", 180, signals))
    Path("vetoes.txt").write_text(f"{START + 119.5} {START + 121}\n")
    rows = search("out", "--veto", "L1=vetoes.txt")
    assert [at(rows, time) is not None for time, _ in signals] == [False, False, True, False, True]
    assert json.loads(Path("out/search.json").read_text())["live_time_s"] == 176 - 8 - 3 - 1.5
    listed = [
        (row["detector"], float(row["start"]) - START, row["cause"]) for row in rows_of("out/vetoed.csv")
    ]
    assert listed == [("H1", 28, "quality flag"), ("H1", 59, "quality flag"), ("L1", 119.5, "veto")]
    assert "no strain" in search("out", "--veto", "V1=vetoes.txt", fails=True)


@pytest.mark.parametrize("ranking", ["reweighted", "bayes"])
def test_detectors_come_and_go_and_a_quiet_one_is_followed_up(search, ranking):
    snr = {"H1": (9, 9, 0), "L1": (9, 8, 12), "V1": (0, 2, 2)}
    for name, (first, end) in {"H1": (0, 130), "L1": (0, 190), "V1": (60, 190)}.items():
        whole = strain(name, 190, list(zip((30, 95, 160), snr[name], strict=True)))
        save("data", name, whole.cropped(START + first, START + end))
    rows = search("out", "--strain", "V1=data", "--ranking", ranking)
    took_part = {time: [name for name in snr if at(rows[:3], time)[f"{name}_snr"]] for time in (30, 95, 160)}
    assert took_part == {30: ["H1", "L1"], 95: ["H1", "L1", "V1"], 160: ["L1", "V1"]}
    live = json.loads(Path("out/search.json").read_text())["live_time_by_detectors_s"]
    assert live == {"H1 L1 V1": 66, "H1 L1": 60, "L1 V1": 60}


def test_loud_signals_are_not_gated_and_leave_the_others_their_rates(search):
    weak, loud = [(60, 5.5)], [(100, 900), (140, 30)]
    alone = api.search({n: strain(n, 190, weak) for n in ("H1", "L1")}, bank(), config=CONFIG).candidates
    save("data", "H1", strain("H1", 190, weak + loud, [(170, 900)]))
    save("data", "L1", strain("L1", 190, weak + loud))
    rows = search("out")
    assert [(row["detector"], round(float(row["start"]) - START)) for row in rows_of("out/vetoed.csv")] == [
        ("H1", 170)
    ]
    assert float(at(rows, 100)["network_snr"]) > 1000
    assert at(rows, 100)["confident"] == at(rows, 140)["confident"] == "1"
    far, with_signals = (float(at(rows, 60)[f"far{kind}_per_year"]) for kind in ("", "_with_signals"))
    assert with_signals > 100 * far
    assert far == pytest.approx(at(alone, 60)["far_per_year"], rel=1.5)


def test_blips_rank_below_a_far_weaker_signal(search):
    times = np.arange(10, 190, 15)
    save("data", "H1", strain("H1", 190, [(92, 7)], [(time, 8 + time / 8) for time in times]))
    save("data", "L1", strain("L1", 190, [(92, -7)], [(time + 4, 8 + time / 8) for time in times]))
    rows = search("out", "--ranking", "bayes")
    assert at(rows, 92) == rows[0]
    assert float(rows[0]["ranking"]) == pytest.approx(
        float(rows[0]["log_bayes"]) - sum(float(rows[0][f"{n}_penalty"]) for n in ("H1", "L1"))
    )
    assert float(rows[0]["ranking"]) > float(rows_of("out/background.csv")[0]["ranking"])


def test_the_report_says_that_higher_modes_make_the_snr_approximate(tmp_path):
    series = {name: strain(name, 32, [(20, 9)]) for name in ("H1", "L1")}
    for model in ("IMRPhenomXHM", "IMRPhenomXAS"):
        api.search(series, api.make_template(34, 28, model, inclination=1.0), config=CONFIG, output=tmp_path)
        assert ("higher modes" in (tmp_path / "report.html").read_text()) == (model == "IMRPhenomXHM")


def test_a_campaign_gives_the_distance_of_its_threshold(search):
    for name in ("H1", "L1"):
        save("data", name, strain(name, 190))
    search("out", "--injections", 150, "--ranking", "snr")
    signals, (first, *_) = rows_of("out/injections.csv"), rows_of("out/sensitivity.csv")
    snr, far = (
        np.array([float(row[key] or "inf") for row in signals]) for key in ("optimal_snr", "far_per_year")
    )
    assert np.mean(far[snr > 11] <= 1000) > 0.95 > 0.1 > np.mean(far[snr < 5] <= 1000)
    # The range of such a binary in one detector at an SNR of 8, scaled to two at about 7.
    frequencies = np.arange(30.0, 400)
    wave = api.waveform(api.make_template(38, 25), frequencies)[0]
    reach = np.sqrt(4 * np.sum(np.abs(wave) ** 2 / BAND.curve(frequencies))) / 2.2648 * np.sqrt(2) / 7
    assert float(first["distance_mpc"]) == pytest.approx(reach, rel=0.15)
    assert "Sensitivity" in Path("out/report.html").read_text()


@needs_real_data
@pytest.mark.parametrize("ranking", ["reweighted", "bayes"])
@pytest.mark.parametrize(
    ("event", "time", "detectors"),
    [("GW170814", 1186741861.5, "H1 L1 V1"), ("GW190925_232845", 1253489343.1, "H1 V1")],
)
def test_real_events_with_virgo_are_the_best(event, time, detectors, ranking):
    config = {
        "noise": {"f_lower": 20},
        "spaces": {"bbh": {"chirp_mass": [15, 32]}},
        "data": {"slide_events": 10},
    }
    files = {name: SHARED_DATA / "events" / f"{event}-{name}.hdf5" for name in detectors.split()}
    best = api.search(files, api.place(config=config), ranking=ranking, config=config).candidates[0]
    assert best["gps_time"] == pytest.approx(time, abs=0.15)
    assert all(best[f"{name}_snr"] > 3 for name in files)


@pytest.mark.parametrize(
    "segments",
    [
        [(-400, 120), (160, 400)],  # only 40 s of the second lie in the first cell
        [(-500, -200), (-160, -140), (-40, 200)],  # a scrap lies between the two
    ],
)
@pytest.mark.usefixtures("search")
def test_each_side_of_a_gap_has_a_psd_of_its_own(skymax, segments):
    """The last stretch has a strong line, which the others' PSD would leave ringing."""
    for name in ("H1", "L1"):
        noise = strain(name, 1000).samples
        for first, end in segments:
            own = noise[1024 * (first + 500) : 1024 * (end + 500)].copy()
            line = np.sqrt(BAND.curve(np.array([300.0]))) * np.sin(600 * np.pi * np.arange(len(own)) / 1024)
            own += 100 * line * (first == segments[-1][0])
            save("data", name, api.Strain(own, START + first, 1024))
    skymax(SEARCH, "out", "--step", "data", 146484)
    parts = read_batch(Path("out/work/data-146484.hdf")).stretches["H1"]
    levels = [
        in_memory(chunk_data).whitened.series.cropped(*span).samples.std()
        for chunk_data in parts
        for span in chunk_data.segments
    ]
    assert len(levels) == len(segments)
    assert levels == pytest.approx([levels[0]] * len(segments), rel=0.1)


def test_a_given_curve_serves_both_sides_of_a_long_gap(search):
    for name in ("H1", "L1"):
        whole = strain(name, 190, [(30, 9), (160, 9)])
        for first, end in ((0, 50), (130, 190)):
            save("data", name, whole.cropped(START + first, START + end))
    Path("config.yaml").write_text(yaml.safe_dump(CONFIG | {"data": {"psd": "configured"}}))
    rows = search("out")
    assert [float(at(rows[:2], time)["network_snr"]) for time in (30, 160)] == pytest.approx(
        [12.7] * 2, abs=2
    )
    assert json.loads(Path("out/search.json").read_text())["live_time_s"] == 46 + 56
    for table in (rows, rows_of("out/background.csv")):
        assert all(0 < float(row["far_error_per_year"]) < 1.5 * float(row["far_per_year"]) for row in table)


def test_too_many_triggers_are_dealt_into_rings_that_give_the_same_candidates(monkeypatch):
    """That is what bounds the memory. One signal lies where the two rings meet."""
    series = {name: strain(name, 400, [(100, 8), (200, 9), (300, 7)]) for name in ("H1", "L1")}
    together = api.search(series, bank(), config=CONFIG)
    monkeypatch.setattr("skymax.stages.search.events._TRIGGERS_AT_ONCE", 1)
    dealt = api.search(series, bank(), config=CONFIG)
    assert dealt.live_time == together.live_time
    assert dealt.background_time == pytest.approx(together.background_time / 2, rel=0.01)
    for first, second in zip(dealt.candidates[:4], together.candidates[:4], strict=True):
        assert first["gps_time"] == pytest.approx(second["gps_time"], abs=1e-3)
        # Where cells meet, either one's PSD may serve.
        assert first["ranking"] == pytest.approx(second["ranking"], rel=0.01)
