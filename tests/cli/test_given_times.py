"""What a search makes of the user's good times, vetoes and gates."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from mock_strain import CONFIG, START, at, rows_of, save, strain

import skymax as api
from skymax.formats.config import resolve
from skymax.stages.context import Context
from skymax.stages.search.plan import Plan

SEARCH = "search --config config.yaml --space bbh --bank bank.hdf --strain H1=data --strain L1=data --output"


def listing(name, *rows):
    Path(name).write_text("\n".join(" ".join(map(str, row)) for row in rows))
    return name


def plan_of(seconds=64, **lists):
    silence = api.Strain(np.zeros(512 * seconds, np.int8), START, 512)
    return Plan(Context(resolve({"data": lists}, Path()), "bbh"), Path("out"), {"H1": silence, "L1": silence})


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_kind_of_list_takes_its_time_out_and_is_listed(skymax, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    Path("config.yaml").write_text(yaml.safe_dump(CONFIG))
    api.save_bank("bank.hdf", api.make_template([32, 34, 36], 28, "IMRPhenomD"))
    signals = [(time, 12) for time in (30, 60, 90, 120)]
    for name in ("H1", "L1"):
        save("data", name, strain(name, 150, signals))
        save("data", name, api.Strain(strain(name, 16).samples, START + 9000, 1024))
    listing("good.txt", (START - 50, START + 28), (START + 32, START + 500))
    listing("gates.txt", (START + 60, 0.25, 0.5))
    Path("veto.json").write_text(json.dumps({"id": "L1_TEST", "segments": [[START + 89, START + 91]]}))
    skymax(SEARCH, "out", "--segments", "H1=good.txt", "--gates", "H1=gates.txt", "--veto", "L1=veto.json")
    rows = rows_of("out/candidates.csv")
    assert [at(rows, time) is not None for time, _ in signals] == [False, False, False, True]
    assert json.loads(Path("out/search.json").read_text())["live_time_s"] == 146 - 4 - 1.5 - 2
    listed = [
        (row["detector"], float(row["start"]) - START, row["cause"]) for row in rows_of("out/vetoed.csv")
    ]
    assert listed == [
        ("H1", 28, "outside segments"), ("H1", 59.25, "given gate"), ("H1", 9000, "outside segments"),
        ("L1", 89, "veto"),
    ]  # fmt: skip
    page = Path("out/report.html").read_text()
    assert all(f"<th>{cause}</th>" in page for cause in ("outside segments", "given gate", "veto"))


def test_the_plan_has_the_removed_times_by_cause():
    plan = plan_of(
        segments={"H1": [listing("a", (START + 2, START + 30)), listing("b", (START + 31, START + 99))]},
        vetoes={"L1": listing("c", (START + 5, START + 7), (START + 6, START + 8))},
        gates={"L1": listing("d", (START + 20, 0.5, 0.25))},
    )
    found = {
        (name, cause): (segments - START).tolist()
        for name, by_cause in plan.removed.items()
        for cause, segments in by_cause.items()
        if len(segments)
    }
    assert found == {
        ("H1", "outside segments"): [[0, 2], [30, 31]],
        ("L1", "veto"): [[5, 8]],
        ("L1", "given gate"): [[19.25, 20.75]],
    }


def test_a_list_changes_only_the_batches_near_it_and_its_kind_counts():
    near_start = listing("a", (START + 5, START + 7))
    others = listing("b", (START, START + 5), (START + 7, START + 20_000))
    plans = [
        plan_of(20_000, **lists)
        for lists in (
            {},
            {"vetoes": {"H1": near_start}},
            {"gates": {"H1": near_start}},
            {"segments": {"H1": others}},
        )
    ]
    first, last = ({plan.settings("data", plan.batches[n])["strain"] for plan in plans} for n in (0, -1))
    assert (len(first), len(last)) == (4, 1)


def test_time_outside_the_segments_costs_no_jobs():
    assert len(plan_of(20_000).batches) == 4
    assert len(plan_of(20_000, segments={"H1": listing("a", (START + 300, START + 400))}).chunks) == 1


@pytest.mark.parametrize(
    ("key", "rows", "warning"),
    [
        ("vetoes", [(START, START + 20), (START + 24, START + 64)], "leave out 93% of H1's strain; if those"),
        ("gates", [(START, START + 60)], "leave out 93% of H1's strain"),
        ("segments", [(START + 20, START + 24)], "93% of H1's strain; if those are the bad times"),
        ("vetoes", [(10, 20)], "(GPS 10 to 20) all lie outside H1's strain"),
        ("gates", [(START + 900, 0.5, 0.5)], "all lie outside H1's strain"),
        ("vetoes", [], "holds no vetoes for H1"),
    ],
)
def test_a_likely_mistake_draws_a_warning(caplog, key, rows, warning):
    plan_of(vetoes={"H1": listing("usual", (START + 5, START + 10), (10, 20))})
    assert not caplog.text
    plan_of(**{key: {"H1": listing("mistaken", *rows)}})
    assert warning in caplog.text
    assert "mistaken" in caplog.text


@pytest.mark.parametrize(
    ("key", "rows"),
    [
        ("vetoes", [(START, START + 64)]),
        ("gates", [(START + 32, 32, 1)]),
        ("segments", [(10, 20)]),
        ("segments", []),
    ],
)
def test_a_list_that_leaves_nothing_is_blamed(key, rows):
    with pytest.raises(api.InputError, match=f"the {key} in .*mine.txt leave out all of H1's strain"):
        plan_of(**{key: {"H1": listing("mine.txt", *rows)}})


@pytest.mark.parametrize("key", ["segments", "vetoes", "gates"])
def test_a_list_needs_its_detectors_strain(key):
    with pytest.raises(api.InputError, match=f"there are {key} for V1, but no strain"):
        plan_of(**{key: {"V1": listing("a", (1, 2))}})
