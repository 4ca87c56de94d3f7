"""Nothing that is given is dropped in silence, or used twice."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import skymax as api
from skymax.cli.main import main
from skymax.formats.config import load_config
from skymax.stages import dependencies

START, RATE = 1_200_000_000, 2048
SEARCH = "search --space bbh --bank bank.hdf --output found"
FILTER = "filter --space bbh --bank bank.hdf --output triggers.hdf --detector H1"


@pytest.fixture
def data(skymax, band):
    """A bank, and each detector's 64 s with a merger just after the middle."""
    template, frequencies = api.make_template(36, 29, "IMRPhenomD"), np.fft.rfftfreq(64 * RATE, 1 / RATE)
    api.save_bank("bank.hdf", template)
    wave = np.zeros(len(frequencies), complex)
    wave[1600:] = api.waveform(template, frequencies[1600:])[0] / 900
    merger = np.fft.irfft(wave * np.exp(-2j * np.pi * frequencies * 32.05)) * RATE
    samples = {d: api.simulate_noise(band, 64, detector=d).samples + merger for d in ("H1", "L1")}
    for name, own in samples.items():
        save(name, own)
    return samples | {"merger": merger}


@pytest.fixture
def stderr(capsys):
    """Run a command that succeeds, and return its messages."""

    def run(command):
        capsys.readouterr()
        assert main(command.split()) == 0
        return capsys.readouterr().err

    return run


def save(name, samples, start=START):
    with h5py.File(name, "w") as file:
        file["strain/Strain"] = samples
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / RATE)


def candidates():
    with Path("found/candidates.csv").open() as file:
        return list(csv.DictReader(file))


def test_all_of_a_detectors_files_are_searched_as_one(skymax, data):
    skymax(f"{SEARCH} --strain H1=H1 --strain L1=L1")
    whole = candidates()
    assert float(whole[0]["gps_time"]) == pytest.approx(START + 32.05, abs=0.01)
    for name in ("H1", "L1"):
        save(f"{name}a", data[name][: 32 * RATE])
        save(f"{name}b", data[name][32 * RATE :], START + 32)
    Path("lists.yaml").write_text("data: {strain: {H1: [H1a, H1b], L1: L1}}")
    for files in ("--strain H1=H1b --strain L1=L1a --strain H1=H1a --strain L1=L1b", "--config lists.yaml"):
        skymax(f"{SEARCH} {files}")
        assert candidates() == whole
    skymax(f"{FILTER} --strain H1a --strain H1b")
    with h5py.File("triggers.hdf") as file:
        assert file["H1/snr"][:].max() > 10


def test_one_file_keeps_its_place_in_the_settings(data):
    Path("one.yaml").write_text("data: {strain: {H1: H1, L1: L1}}")
    config = load_config("one.yaml")
    assert config.model_dump()["data"]["strain"]["H1"] == str(Path("H1").resolve())
    assert dependencies._strain(config)["strain"]["H1"] == dependencies.file_identity("H1")


@pytest.mark.parametrize(("first", "late", "scale"), [(0, 0, 1), (10, 10, -2), (0, 5, 1)])
def test_one_series_for_both_detectors_is_refused(skymax, data, first, late, scale):
    save("copy", (scale * data["H1"][first * RATE :]).astype(np.float32), START + late)
    assert "H1) and L1 (" in (message := skymax(f"{SEARCH} --strain H1=H1 --strain L1=copy", fails=True))
    assert "identical strain" in message


def test_a_signal_without_noise_may_be_the_same_in_both(skymax, data, band):
    save("merger", data["merger"])
    skymax(f"{SEARCH} --strain H1=merger --strain L1=merger --psd {band.curve.name}")
    assert float(candidates()[0]["gps_time"]) == pytest.approx(START + 32.05, abs=0.01)


def test_each_detector_gets_its_own_curve_whatever_the_files_name(stderr, data, band):
    frequencies = np.arange(10.0, 1025)
    with h5py.File("curves", "w") as file:
        for detector, factor in (("H1", 1), ("L1", 100)):
            file[detector] = factor * band.curve(frequencies)
            file[detector].attrs.update(x0=10, dx=1, xunit="Hz")
    save("L1", 10 * data["L1"])
    assert "does not fit" not in stderr(f"{SEARCH} --strain H1=H1 --strain L1=L1 --psd curves")
    assert float(candidates()[0]["L1_snr"]) == pytest.approx(float(candidates()[0]["H1_snr"]), abs=4)


def test_a_hardware_injection_is_labelled(stderr, data):
    command = f"{SEARCH} --strain H1=H1 --strain L1=L1"
    assert "hardware" not in stderr(command) + Path("found/report.html").read_text()
    with h5py.File("L1", "a") as file:
        file["quality/injections/InjShortnames"] = [b"NO_CW_HW_INJ", b"NO_CBC_HW_INJ"]
        file["quality/injections/Injmask"] = 2 * (abs(np.arange(64) - 31) > 2)
    assert "hardware injection (L1:CBC)" in stderr(command)
    assert candidates()[0]["hardware_injection"] == "L1:CBC"
    assert "L1:CBC" in Path("found/report.html").read_text()


def test_messages_name_their_detector(stderr, data):
    glitch = data["L1"].copy()
    glitch[20 * RATE] += 1e-18
    save("second", glitch)
    noise = api.simulate_noise(api.noise_band(f_upper=600), 64)
    save("first", noise.samples)
    messages = stderr(f"{SEARCH} --strain H1=first --strain L1=second")
    assert f"L1 ({Path('second').resolve()}): gated GPS" in messages
    assert f"H1 ({Path('first').resolve()}): has been filtered away" in messages
    searched = json.loads(Path("found/search.json").read_text())["bands_hz"]
    assert searched["H1"] == pytest.approx([30, 600], rel=0.03)


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (f"{FILTER} --chunk 0 --bank other.hdf", "--bank"),
        (f"{FILTER} --chunk 0 --psd a --psd b", "--psd"),
        (f"{FILTER} --chunk 0 --slice 0 1 --slice 1 2", "--slice"),
        (f"{SEARCH} --channel H1=A --channel H1=B", "--channel"),
        ("plan --config paper --config demo", "--config"),
    ],
)
def test_an_option_with_two_values_is_refused(skymax, command, flag):
    assert f"{flag} was given twice" in skymax(command, fails=True)


def test_lists_accumulate(skymax, data):
    skymax(f"{FILTER} --detector L1 --chunk 0 --chunk 2 --space bbh")
    with h5py.File("triggers.hdf") as file:
        assert file["H1/chunks"][:].tolist() == file["L1/chunks"][:].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FILTER} --chunk 0 --channel X", "--channel has no effect"),
        (f"{FILTER} --chunk 0 0", "repeating --chunk 0 has no effect"),
        (f"{FILTER} --strain H1 --channel X", "channel X is not used"),
        (f"{SEARCH} --config both.yaml --strain H1=H1", "L1: --strain names no file"),
        ("merge --space bbh --kind aligned --output all.hdf bank.hdf --asd curve", "--asd has no effect"),
        ("merge --space bbh --kind aligned --output all.hdf bank.hdf --seed 2", "--seed has no effect"),
    ],
)
def test_an_unused_option_is_named(stderr, data, command, message):
    Path("both.yaml").write_text("data: {strain: {H1: absent, L1: L1}}")
    assert message in stderr(command)


@pytest.mark.parametrize(
    ("parent", "spaces", "left"),
    [
        ("seed: 1", "{nsbh: false}", ["bbh"]),
        ("seed: 1", "{bbh: false}", ["nsbh"]),
        ("seed: 1", "{bbh: {}}", ["bbh"]),
        ("spaces: {nsbh: false}", "{}", ["bbh"]),
        ("spaces: {bbh: false}", "{bbh: {}}", ["bbh"]),
        ("spaces: {nsbh: {}}", "{nsbh: false}", []),
        ("seed: 1", "{bbh: false, nsbh: false}", []),
        ("seed: 1", "{nsbhh: false}", []),
    ],
)
def test_leaving_out_one_of_the_papers_spaces_keeps_the_other(tmp_path, parent, spaces, left):
    (tmp_path / "parent.yaml").write_text(parent)
    (tmp_path / "study.yaml").write_text(f"extends: parent.yaml\nspaces: {spaces}")
    if left:
        assert list(load_config(tmp_path / "study.yaml").spaces) == left
    else:
        with pytest.raises(api.InputError, match="at least one space"):
            load_config(tmp_path / "study.yaml")
