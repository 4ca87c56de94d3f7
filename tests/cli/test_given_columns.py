"""What a bank or an injection file says is used, or named."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import skymax as api
from skymax.cli.main import main

WHERE = {"inclination": 1.2, "ra": 1.0, "dec": 0.3, "polarization": 0.0, "tc": 1e9, "distance": 400.0}
BINARY = {"mass1": [5.0], "mass2": [4.0]}
FIT = "fitting-factors --space bbh --bank bank.hdf --injections signals.hdf --output found.hdf"


def table(path, attributes=(), **columns):
    with h5py.File(path, "w") as file:
        file.update(columns)
        file.attrs.update(attributes)


@pytest.fixture
def said(capsys, tmp_path, monkeypatch):
    """Run a command, and return its warnings."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status
        return "\n".join(line for line in capsys.readouterr().err.splitlines() if "done in" not in line)

    return run


@pytest.fixture
def fit(said):
    def run(bank, signals, model="IMRPhenomPv2"):
        table("bank.hdf", **bank)
        table("signals.hdf", {name: value for name, value in WHERE.items() if name not in signals}, **signals)
        Path("study.yaml").write_text(f"spaces: {{bbh: {{models: {{signal: {model}}}}}}}")
        warnings = said(f"{FIT} --config study.yaml")
        with h5py.File("found.hdf") as file:
            return file["fitting_factor"][0], warnings

    return run


@pytest.mark.parametrize(
    ("model", "plain", "extra"),
    [
        ("EccentricFD", BINARY, {"eccentricity": [0.2]}),
        ("TaylorF2", {"mass1": [1.4], "mass2": [1.3]}, {"lambda1": [4000.0], "lambda2": [5000.0]}),
        ("IMRPhenomD_NRTidalv2", {"mass1": [1.3], "mass2": [1.4]}, {"lambda1": [9000.0]}),
    ],
)
def test_tides_and_eccentricity_are_used_by_the_models_that_take_them(fit, model, plain, extra):
    named = plain | {"approximant": [model.encode()]}
    assert fit(named | extra, plain | extra, model)[0] == pytest.approx(1, abs=1e-3)
    assert fit(named | extra, plain, model)[0] < 0.99
    assert fit(named, plain | extra, model)[0] < 0.99


@pytest.mark.parametrize(
    "column",
    [
        "eccentricity",
        "lambda2",
        "f_final",
        "phase_order",
        "dchi3",
        "mean_per_ano",
        "orbital_phase",
        "mystery",
    ],
)
def test_a_column_that_is_not_used_is_named(fit, column):
    for bank, signals in ((BINARY | {column: [0.5]}, BINARY), (BINARY, BINARY | {column: [0.5]})):
        found, warnings = fit(bank, signals)
        assert found == pytest.approx(1, abs=1e-3)
        assert column in warnings


def test_columns_that_change_nothing_draw_no_warning(fit):
    idle = {"lambda1": [0.0], "f_final": [0.0], "phase_order": [b"-1"], "mchirp": [3.9], "template_hash": [7]}
    assert fit(BINARY | idle | {"f_lower": [20.0]}, BINARY | idle)[1] == ""


def test_a_later_start_another_model_and_a_lost_spin_are_named(fit):
    assert "f_lower" in fit(BINARY | {"f_lower": [100.0]}, BINARY)[1]
    assert "f_lower" in fit(BINARY, BINARY | {"f_lower": [100.0]})[1]
    assert "SEOBNRv4" in fit(BINARY, BINARY | {"approximant": [b"SEOBNRv4"]})[1]
    spins = {"spin1z": [0.1], "spin2z": [0.2], "approximant": [b"SpinTaylorF2"]}
    assert "spin2z" in fit(BINARY | spins, BINARY)[1]


def test_a_banks_own_spin_order_is_used_and_kept(fit, said):
    row = {"mass1": [10.0], "mass2": [1.4], "spin1z": [0.8], "spin2z": [0.0]}
    named = row | {"approximant": [b"TaylorF2"]}
    assert fit(named, row, "TaylorF2")[0] == pytest.approx(1, abs=1e-3)
    assert fit(named | {"spin_order": [5]}, row, "TaylorF2")[0] < 0.9
    said("convert bank.hdf out.hdf")
    assert api.load_bank("out.hdf").spin_order.tolist() == [5]
    assert "spin_order" in said("convert bank.hdf out.xml")


def test_tides_survive_conversion_and_merging_or_are_refused(said):
    names = [b"IMRPhenomD_NRTidalv2"] * 2 + [b"TaylorF2"]
    table("bank.hdf", mass1=[1.4] * 3, mass2=[1.3] * 3, lambda1=[0, 1500.0, 0], approximant=names)
    for command in (
        "convert bank.hdf out.hdf",
        "merge --space bbh --kind aligned bank.hdf bank.hdf --output out.hdf",
    ):
        said(command)
        with h5py.File("out.hdf") as file:
            assert sorted(file["lambda1"]) == [0, 0, 1500]
            assert "lambda1" in file.attrs["parameters"]
    assert "lambda1" in said("convert bank.hdf out.xml", status=1)


def test_the_higher_mode_caveat_is_given_once(fit):
    bank = {"mass1": [30.0] * 2, "mass2": [9.0] * 2, "approximant": [b"IMRPhenomXHM", b"IMRPhenomHM"]}
    assert fit(bank, {"mass1": [30.0], "mass2": [9.0]})[1].count("phase is approximate") == 1


def test_distances_are_named_where_they_do_not_count(fit, said):
    fit(BINARY, {"mass1": [5.0, 5.01], "mass2": [4.0, 4.0], "distance": [100.0, 900.0]})
    assert "distance" in said("effectualness --space bbh --fitting-factors found.hdf --output e.json")


@pytest.mark.parametrize(
    "form",
    [
        {"mass1": [20.0], "mass2": [10.0], "longitude": [1.0], "latitude": [0.3]},
        {"mchirp": [200**0.6 / 30**0.2], "q": [2.0]},
        {"mtotal": [30.0], "eta": [2 / 9]},
    ],
)
def test_the_forms_that_pycbc_writes_are_read(said, form):
    static = {
        name: value for name, value in WHERE.items() if "longitude" not in form or name not in ("ra", "dec")
    }
    polar = {"spin1_a": [0.5], "spin1_azimuthal": [np.pi / 2], "spin1_polar": [np.pi / 3]}
    table("signals.hdf", static | {"static_args": list(static), "injtype": "cbc"}, **form, **polar)
    found = api.load_injections("signals.hdf")
    assert (found.ra[0], found.dec[0]) == (1.0, 0.3)
    assert found.binaries.tolist()[0][:5] == pytest.approx((20, 10, 0, 0.5 * np.sin(np.pi / 3), 0.25))


@pytest.mark.parametrize("name", ["signals.hdf", "signals.xml"])
def test_drawn_injections_name_their_model_and_serve_as_a_bank(said, name):
    Path("study.yaml").write_text("spaces: {bbh: {chirp_mass: [20, 21], injections: {count: 10}}}")
    said(f"injections --config study.yaml --space bbh --output {name}")
    assert set(api.load_injections(name).approximant) == {"IMRPhenomPv2"}
    assert said(f"fitting-factors --space bbh --bank {name} --injections {name} --output found.hdf") == ""
    with h5py.File("found.hdf") as file:
        assert file["fitting_factor"][:] == pytest.approx(1, abs=1e-3)
        assert np.array_equal(file["injections/mass1"], api.load_injections(name).binaries["mass1"])
        assert (file["injections/f_lower"][:] == 30).all()


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (
            "models: {signal: TaylorF2}, injections: {file: signals.hdf, batches: 1}",
            "TaylorF2 does not precess",
        ),
        ("models: {signal: SpinTaylorT4Fourier}", "models.signal: the waveform model SpinTaylorT4Fourier"),
        (
            "models: {template: {aligned: IMRPhenomNSBH}}",
            "models.template.aligned: LAL cannot make IMRPhenomNSBH",
        ),
        ("models: {template: {aligned: SEOBNRv4_ROM}}", "data files"),
    ],
)
def test_models_are_tried_before_any_job(skymax, space, message):
    table("signals.hdf", WHERE, **BINARY, spin1x=[0.5], spin1y=[0.0], spin1z=[0.0])
    Path("study.yaml").write_text(f"spaces: {{bbh: {{{space}}}}}")
    assert message in skymax("run --config study.yaml", fails=True)
