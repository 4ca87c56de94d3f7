"""Every release's flags, Python API and config keys keep working."""

import argparse
import doctest
import importlib
import inspect
import json

import pytest
from released import RELEASES, assert_holds, unpack

import skymax as api
from skymax.formats.config import load_config


def recorded(name):
    return [
        pytest.param(release, key, value, id=f"{release.name}-{key}")
        for release in RELEASES
        for key, value in json.loads((release / name).read_text()).items()
    ]


@pytest.mark.parametrize(("release", "command", "flags"), recorded("flags.json"))
def test_every_flag_is_still_taken(release, command, flags):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"skymax.cli.{command.replace('-', '_')}").configure(parser)
    actions = {name: action for action in parser._actions for name in action.option_strings or [action.dest]}
    for name, old in flags.items():
        new = actions[name]
        assert new.nargs == old["nargs"] or (new.nargs, old["nargs"]) == ("+", None), name
        assert (None if new.default is None else str(new.default)) == old["default"], name
        assert new.choices is None or set(old["choices"]) <= set(new.choices), name
    required = {name for name, action in actions.items() if action.required}
    assert required <= {name for name, old in flags.items() if old["required"]}


# With a bank, which the released `search` requires, None means "bbh": see the test below.
SAME_DEFAULTS = {("search", "space"): "None"}


def test_a_search_with_a_bank_still_takes_the_space_bbh_and_its_defaults(monkeypatch):
    monkeypatch.setattr("skymax.stages.search.running.search", lambda context, *_: context)
    context = api.search({"H1": "h.hdf", "L1": "l.hdf"}, api.make_template(30, 20))
    assert (context.name, context.config) == ("bbh", load_config("paper"))


@pytest.mark.parametrize(("release", "name", "parameters"), recorded("signatures.json"))
def test_every_public_call_is_still_valid(release, name, parameters):
    assert name in api.__all__
    if parameters is None:
        assert issubclass(getattr(api, name), api.SkymaxError)
        return
    now = inspect.signature(getattr(api, name)).parameters
    for place, (argument, kind, default) in enumerate(parameters):
        new = now[argument]
        assert new.kind.name == kind
        # An argument that was required may have become optional.
        assert default is None or repr(new.default) == SAME_DEFAULTS.get((name, argument), default)
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument
    added = set(now) - {argument for argument, *_ in parameters}
    assert [argument for argument in added if now[argument].default is inspect.Parameter.empty] == []


@pytest.mark.parametrize(("release", "examples"), list(zip(RELEASES, (26, 39), strict=True)))
def test_the_released_examples_run(release, examples, tmp_path, monkeypatch):
    (unpack(release, tmp_path, monkeypatch) / "finished/results").symlink_to(".")
    outcome = doctest.testfile(str(release / "python.md"), module_relative=False, encoding="utf-8")
    assert (outcome.attempted, outcome.failed) == (examples, 0)


@pytest.mark.parametrize(("release", "name", "meaning"), recorded("configs.json"))
def test_configs_keep_their_meaning(release, name, meaning):
    if name == "paper":
        # How a preset cuts its filtering into jobs follows the filter's speed.
        for space in meaning["spaces"].values():
            for kind in ("aligned", "precessing"):
                space[kind].pop("filter_slices")
    assert_holds(load_config(release / name if "." in name else name).model_dump(mode="json"), meaning)
