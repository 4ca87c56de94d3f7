"""A flag or an argument that cannot be used gives one line, which names what the user typed."""

import argparse
import importlib
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from mock_strain import BAND, CONFIG, START, save, strain

import skymax as api
from skymax.cli.commands import COMMANDS
from skymax.cli.main import main

BANK = api.make_template(34, 28, "IMRPhenomD")
SILENCE = api.Strain(np.zeros(8192), START, 1024)
SEARCH = "search --space bbh --bank bank.hdf --output out --strain H1=data --strain L1=data"


def numeric_flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"skymax.cli.{command.replace('-', '_')}").configure(parser)
        for action in parser._actions:
            if getattr(action.type, "__qualname__", "").startswith("number."):
                yield command, action.option_strings[0], 2 if action.nargs == 2 else 1


@pytest.mark.parametrize(
    "text", ["9" * 400, "9" * 5000, "²", "nan", "inf", "-1", "", "1,5"], ids=lambda t: t[:5]
)
def test_odd_numbers_in_every_command(capsys, text):
    flags = list(numeric_flags())
    assert len(flags) > 25
    for command, flag, count in flags:
        with pytest.raises(SystemExit, match="2"):
            main([command, flag, *[text] * count])
        (line,) = capsys.readouterr().err.splitlines()
        assert line.startswith(f"skymax {command}: error: argument {flag}: expected")
        assert len(line) < 140


@pytest.mark.parametrize(
    ("words", "start"),
    [
        (f"{SEARCH} --step data ²", "--step data ²: expected"),
        (f"{SEARCH} --step data {'9' * 5000}", "--step data 999"),
        (f"{SEARCH} --threshold 0", "--threshold: should be greater"),
        (f"{SEARCH} --threshold nan", "--threshold: should be a finite"),
        (f"{SEARCH} --injections 10000000", "--injections: should be less"),
        (f"{SEARCH} --signal-rate 0", "--signal-rate: should be greater"),
        (
            "filter --space bbh --bank bank.hdf --output out --chunk 0 --threshold 1e400",
            "--threshold: should",
        ),
    ],
    ids=lambda text: text[-20:],
)
def test_an_error_names_the_flag(skymax, words, start):
    assert f"error: {start}" in skymax(words, fails=True)


def test_a_band_number_that_is_no_digit(skymax):
    api.save_bank("bank.hdf", BANK)
    skymax("bands --space bbh --kind aligned --bank bank.hdf --output bands.json")
    for number in ("²", "9" * 5000):
        words = "place --space bbh --kind aligned --output out.hdf --band bands.json"
        assert "has cells 0 to" in skymax(words, number, fails=True)


def test_a_slide_step_that_is_too_long_is_blamed():
    series = {name: strain(name, 64) for name in ("H1", "L1")}
    with pytest.raises(api.InputError, match=r"background.slide_step: 20 s .* need 80 s .* there are 60 s"):
        api.search(series, BANK, config=CONFIG | {"background": {"slide_step": 20}})


def test_a_veto_that_leaves_only_the_spoilt_ends_is_blamed(tmp_path):
    for name in ("H1", "L1"):
        save(tmp_path, name, strain(name, 64))
    (tmp_path / "mine").write_text(f"{START + 1} {START + 63}")
    config = CONFIG | {"data": {"vetoes": {"H1": str(tmp_path / "mine")}}}
    with pytest.raises(api.InputError, match="mine leave out 96% of H1's strain"):
        api.search(dict.fromkeys(("H1", "L1"), tmp_path), BANK, config=config)


FUNCTIONS = [name for name in api.__all__ if not isinstance(getattr(api, name), type)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_of_the_api_refuses_an_array_of_things(name):
    """The first wrong argument is named, so each is tried with the others given after it, or left out."""
    function, things = getattr(api, name), np.array([object(), object()])
    parameters = inspect.signature(function).parameters
    usable = {"Bank": BANK, "NoiseBand": BAND, "Strain": SILENCE}
    required = {
        key: usable.get(getattr(parameter.annotation, "__name__", ""), {} if key == "strain" else "1")
        for key, parameter in parameters.items()
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
    }
    for key in parameters:
        with pytest.raises(api.InputError, match=rf"^({key}|injections): expected .*, found "):
            function(**required | {key: things})
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("call", "start"),
    [
        (
            lambda: api.noise_band(np.ones((9, 2))),
            "psd: expected a string or a path, found an array of shape",
        ),
        (lambda: api.noise_band(f_lower=0), "f_lower: should be greater"),
        (lambda: api.filter_strain(SILENCE, BANK, BAND, threshold=0), "threshold: should be greater"),
        (lambda: api.filter_strain(SILENCE, "bank.hdf", BAND), "bank: expected a Bank, found 'bank.hdf'"),
        (
            lambda: api.filter_strain(api.Strain(np.ones((9, 2)), 0, 1024), BANK, BAND),
            "strain: expected a row",
        ),
        (
            lambda: api.filter_strain(api.Strain(np.ones(9), 0, 1 / 1024), BANK, BAND),
            "strain: expected a GPS",
        ),
        (lambda: api.search({}, BANK, threshold=0), "threshold: should be greater"),
        (lambda: api.search({}, BANK, ranking="best"), "ranking: should be one of bayes, reweighted, snr"),
        (lambda: api.place("huge"), "space huge: the config has only"),
        (lambda: api.place(mchirp=(9, 8)), "mchirp: the range is reversed"),
        (lambda: api.make_template([10, 11], [5, 6, 7]), "expected numbers, or lists of one length"),
        (lambda: api.make_template(10, 5, spin1z=1j), "spin1z: expected real numbers"),
        (lambda: api.make_template(10, 5, f_ref=0), "f_ref: expected"),
        (lambda: api.match(BANK, BANK, BAND, kappa=np.nan), "kappa: expected a number"),
        (lambda: api.simulate_noise(BAND, 0), "duration: expected 1 to"),
        (lambda: api.simulate_noise(BAND, 1.5), "duration: expected a whole number"),
        (lambda: api.simulate_noise(BAND, seed=-1), "seed: expected 0"),
    ],
)
def test_an_error_names_the_argument(call, start):
    with pytest.raises(api.InputError) as raised:
        call()
    assert str(raised.value).startswith(start)


def test_what_can_serve_still_does(tmp_path):
    usual = api.simulate_noise(BAND, 16, seed=2).samples
    assert np.array_equal(api.simulate_noise(BAND, 16.0, seed=np.int32(2)).samples, usual)
    api.save_bank(Path(tmp_path, "bank.hdf"), api.make_template(range(10, 13), (5,), f_ref=np.array(20)))
    assert api.load_bank(str(tmp_path / "bank.hdf")).binaries[["mass1", "f_ref"]].tolist() == [
        (10, 20), (11, 20), (12, 20),
    ]  # fmt: skip
