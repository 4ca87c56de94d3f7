"""A search's step is redone when its fingerprint changes, so that must hold all that the step reads."""

from pathlib import Path

import numpy as np
import pytest
from mock_strain import BAND, CONFIG, START, save, strain

import skymax as api
from skymax.config.base import Section
from skymax.formats.config import resolve
from skymax.stages.context import Context
from skymax.stages.search.job import Search
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import STEPS

BANK = api.make_template([32, 34, 36], 28, "IMRPhenomD")
DRAWING = {"ranking": "bayes", "injections": 2, "slide_events": 10}
POPULATION = {"masses": "power_law_peak", "tilts": "mixture"}
# Other values for the settings that are no plain number.
OTHER_VALUES = {
    "detectors": ["H1", "L1", "V1"],
    "noise.psd": "aLIGOZeroDetHighPower",
    "noise.asd": "curve.txt",
    "data.psd": "configured",
    "data.ranking": "snr",
    "data.channels": {"H1": "H1:STRAIN"},
    "data.strain": {"H1": "other", "L1": "data"},
    **{f"data.{key}": {"H1": "times.txt"} for key in ("segments", "vetoes", "gates")},
    "spaces.bbh.population.file": "times.txt",
    "spaces.bbh.population.peak_redshift": 2.0,
    "spaces.bbh.population.rate": 20.0,
}
# Settings that change no number, each with the reason.
EXEMPT = {
    "max_waveform_failures": "it only decides whether a step fails",
    "spaces": "it is the way to the space's own settings",
    "noise.detectors": "it is the way to a detector's curve; the test of files changes one",
}


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("H1", "L1"):
        save("data", name, strain(name, 40, [(20, 10)]))
    save("other", "H1", strain("H1", 40))
    Path("times.txt").write_text(f"{START + 5} {START + 30}")
    frequencies = np.arange(20.0, 500)
    np.savetxt(
        "curve.txt", np.column_stack([frequencies, np.sqrt(BAND.curve(np.clip(frequencies, 30, 400)))])
    )


def config_of(data=(), space=(), **more):
    data = {"strain": {"H1": "data", "L1": "data"}, **DRAWING, **dict(data)}
    spaces = {"bbh": CONFIG["spaces"]["bbh"] | dict(space)}
    return resolve(CONFIG | {"data": data, "spaces": spaces} | more, Path())


def fingerprints(config, space="bbh"):
    plan = Plan(Context(config, space), Path("found"))
    return {step: plan.settings(step, *[plan.batches[0]][: STEPS[step].is_by_batch]) for step in STEPS}


def places(value, place=""):
    """Each section of a config, by its id, with the start of its keys."""
    inside = vars(value) if isinstance(value, Section) else value if isinstance(value, dict) else {}
    found = {id(value): place} if isinstance(value, Section) else {}
    for key, item in inside.items():
        found |= places(item, f"{place}{key}.")
    return found


def changed(holder, key, whole_key):
    """A copy with another value at `key`. It need not be valid, since only its fingerprint is taken."""
    name, _, rest = key.partition(".")
    value = holder[name] if isinstance(holder, dict) else getattr(holder, name)
    if rest:
        value = changed(value, rest, whole_key)
    elif whole_key in OTHER_VALUES and value != OTHER_VALUES[whole_key]:
        value = OTHER_VALUES[whole_key]
    elif isinstance(value, bool):
        value = not value
    elif isinstance(value, int | float):
        value += 1
    else:
        value = (1.5, 2.5) if isinstance(value, tuple) else "other"
    return holder | {name: value} if isinstance(holder, dict) else holder.model_copy(update={name: value})


def settings_read(config, monkeypatch):
    """Run the search. For each step, the keys that it or an earlier step has read."""
    prefixes, read, by_step = places(config), set(), {}

    def watched(section, name):
        value = object.__getattribute__(section, name)
        if id(section) in prefixes and name in type(section).model_fields and not isinstance(value, Section):
            read.add(prefixes[id(section)] + name)
        return value

    def unwatched(function):
        def run(*args):
            before = set(read)
            found = function(*args)
            read.intersection_update(before)
            return found

        return run

    with monkeypatch.context() as patch:
        patch.setattr(Section, "__getattribute__", watched)
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        # Taking a fingerprint, and recording the seed beside it, change no result.
        patch.setattr(Plan, "settings", unwatched(Plan.settings))
        patch.setattr(Context, "provenance", unwatched(Context.provenance))
        plan = Plan(Context(config, "bbh"), Path("found"))
        read.remove("detectors")  # the plan takes only their order, which has a test of its own
        # The data step sees the bank only through its longest template, which `Search.settings` adds.
        search = unwatched(Search)(plan, [BANK])
        for step in STEPS:
            if step == "triggers":
                search = Search(plan, [BANK])
            for numbers in plan.numbers(step):
                STEPS[step].function()(search, *numbers)
            by_step[step] = set(read)
    return by_step


@pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")
@pytest.mark.parametrize(
    ("data", "space"),
    [({}, {"population": POPULATION}), ({"ranking": "reweighted", "psd": "configured"}, {})],
    ids=["bayes", "reweighted"],
)
def test_every_setting_that_a_step_reads_changes_its_fingerprint(monkeypatch, data, space):
    config = config_of(data, space)
    read, before = settings_read(config, monkeypatch), fingerprints(config)
    assert {"data.psd_segment", "background.slide_step", "seed"} < read["results"]
    missed = []
    for key in sorted(read["results"] - set(EXEMPT)):
        after = fingerprints(changed(config, key, key))
        missed += [(key, step) for step in STEPS if key in read[step] and after[step] == before[step]]
    assert missed == []


def test_what_looks_like_the_same_setting_is_not():
    usual = fingerprints(config := config_of())
    forced = fingerprints(config_of(space={"models": {"template": {"aligned": "IMRPhenomD"}}}))
    assert forced["triggers"] != usual["triggers"]
    assert fingerprints(config_of(detectors=["L1", "H1"]))["data"] != usual["data"]
    renamed = config.model_copy(update={"spaces": {"mine": config.spaces["bbh"]}})
    assert fingerprints(renamed, "mine")["noise"] != usual["noise"]


@pytest.mark.parametrize(
    ("name", "step", "keys"),
    [
        *(
            ("times.txt", "data", {"data": {key: {"L1": "times.txt"}}})
            for key in ("segments", "vetoes", "gates")
        ),
        (
            "curve.txt",
            "data",
            {"data": {"psd": "configured"}, "noise": {"detectors": {"L1": {"asd": "curve.txt"}}}},
        ),
        *(
            (
                "times.txt",
                step,
                {"space": {"population": {"masses": "file", "file": "times.txt"}}, "data": data},
            )
            for step, data in (("triggers", {}), ("noise", {"highest_threshold": 4.5}))
        ),
    ],
)
def test_every_file_counts_by_its_content(name, step, keys):
    before = fingerprints(config_of(**keys))
    Path(name).touch()
    assert fingerprints(config_of(**keys)) == before
    Path(name).write_text(f"{START + 5} {START + 30.5}")
    after = fingerprints(config_of(**keys))
    assert [later for later in STEPS if after[later] != before[later]] == list(STEPS)[
        list(STEPS).index(step) :
    ]
