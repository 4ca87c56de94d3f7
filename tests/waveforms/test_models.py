"""A row is LAL's waveform, in every model's own conventions."""

from dataclasses import replace

import h5py
import lalsimulation
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from study import o4_band, region

import skymax
from scripts.validation import check_models
from skymax.bank.reference import whitened_spectrum
from skymax.physics.grid import Grid
from skymax.physics.parameters import make_binaries
from skymax.physics.population import draw_injections
from skymax.waveforms import registry
from skymax.waveforms import trial_run as trial
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates, drawn_for
from skymax.waveforms.waves import polarisations, was_made

# These take seconds to minutes for each row. The script compares them too.
SLOWEST = {
    name
    for name in registry.KNOWN
    if name.startswith(("SEOBNR", "IMRPhenomTPHM")) and not name.endswith(("_opt", "_PA"))
}
# LAL's estimate of their length fails now and then, for the same row.
ERRATIC = {"TaylorT1", "TaylorT2", "TaylorT3", "TaylorEt"}
FLAT = dict.fromkeys((*check_models.SPINS, "lambda1", "lambda2", "eccentricity", "coa_phase"), 0.0)


def match_with_lal(name, **row):
    row = FLAT | {"f_ref": 30.0, "f_lower": 30.0} | row
    whitening = o4_band().curve(check_models.FREQUENCIES) ** -0.5
    ours = check_models.from_skymax(name, row) * whitening
    theirs = check_models.from_lal(registry.KNOWN[name], row) * whitening
    overlap = np.abs(np.fft.ifft((ours * theirs.conj()).sum(axis=0), 2**19, norm="forward")).max()
    return overlap / (np.linalg.norm(ours) * np.linalg.norm(theirs))


@pytest.mark.parametrize("name", sorted(set(registry.KNOWN) - SLOWEST - ERRATIC))
def test_a_saved_row_is_lals_waveform(name):
    found = check_models.compare(name, np.random.default_rng(7), 2)
    assert found["rows"] == 2
    assert found["least_match"] > 0.999
    assert found["largest_norm_error"] < 0.005


@pytest.mark.parametrize("name", ["IMRPhenomNSBH", "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3"])
@pytest.mark.parametrize("f_lower", [24.0, 40.0])
def test_models_that_look_at_a_calls_ends_are_refined_as_one_waveform(name, f_lower):
    row = {"mass1": 4.0, "mass2": 1.4, "spin1z": 0.3, "lambda2": 900.0, "inclination": 0.5, "f_ref": f_lower}
    assert match_with_lal(name, **row) > 0.9999


def test_an_eob_merger_that_moves_with_the_sample_rate_is_taken_converged():
    """At 8,192 Hz and below, LAL's waveform for this row matches its converged one to only 0.995."""
    found = check_models.compare("SEOBNRv3_opt", np.random.default_rng([1, *b"SEOBNRv3_opt"]), 1)
    assert found["least_match"] > 0.999


@pytest.mark.parametrize("record", registry.KNOWN.values(), ids=registry.KNOWN)
def test_the_registry_agrees_with_what_lal_says(record):
    number = lalsimulation.GetApproximantFromString(record.name)
    assert record.time_domain != bool(lalsimulation.SimInspiralImplementedFDApproximants(number))
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(number)
    assert (support == lalsimulation.SIM_INSPIRAL_SPINLESS) == (record.spinning_bodies == 0)
    assert (support == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN) == (
        record.precesses and record.spinning_bodies == 2
    )
    if lalsimulation.SimInspiralGetSpinFreqFromApproximant(number) == lalsimulation.SIM_INSPIRAL_SPINS_FLOW:
        assert record.holds_at_start


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("IMRPhenomXHM", {"mass1": 40, "mass2": 6, "inclination": 1.3, "coa_phase": 3.1}),
        ("IMRPhenomXHM", {"mass1": 6, "mass2": 40, "inclination": 1.3}),
        (
            "SpinTaylorF2",
            {
                "mass1": 10,
                "mass2": 1.4,
                "spin1x": 0.6,
                "spin1y": 0.2,
                "spin1z": 0.2,
                "inclination": 1,
                "coa_phase": 2,
            },
        ),
        ("SpinTaylorF2", {"mass1": 1.4, "mass2": 10, "spin1x": 0.6, "spin1z": 0.2, "inclination": 1}),
        (
            "SEOBNRv3_opt",
            {
                "mass1": 30,
                "mass2": 6,
                "spin1x": 0.7,
                "spin1y": 0.2,
                "spin1z": 0.2,
                "inclination": 1.3,
                "f_ref": 22,
            },
        ),
    ],
)
def test_phases_frames_and_reference_frequencies(name, row):
    assert match_with_lal(name, **row) > 0.999


@pytest.mark.parametrize("ending", ["hdf", "xml"])
def test_a_lighter_first_template_survives_a_file(band, tmp_path, ending):
    made = skymax.make_template(1.4, 10, "SpinTaylorF2", spin2x=0.6, spin2z=0.2, inclination=1.0)
    skymax.save_bank(tmp_path / f"bank.{ending}", made)
    plain = skymax.make_template(10, 1.4, "SpinTaylorF2", spin1x=0.6, spin1z=0.2, inclination=1.0)
    for other in (skymax.load_bank(tmp_path / f"bank.{ending}"), plain):
        assert skymax.match(made, other, band, kappa=0.3) == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("name", ["IMRPhenomXHM", "SEOBNRv4HM_PA", "SpinTaylorF2"])
def test_a_lighter_first_injection_is_lals_too(tmp_path, name):
    """The first two differ in what a swap does to the phase, and the last has a frame of its own."""
    row = FLAT | {
        "mass1": 6.0,
        "mass2": 20.0,
        "spin1z": 0.3,
        "inclination": 1.3,
        "coa_phase": 0.8,
        "f_ref": 22.0,
    }
    row["spin1x"] = 0.6 * Model(name).precesses
    with h5py.File(tmp_path / "signals.hdf", "w") as file:
        file.attrs.update(row, ra=1, dec=0, polarization=0, tc=1e9, distance=1)
    signals = Templates.from_injections(skymax.load_injections(tmp_path / "signals.hdf"), Model(name), 30.0)
    grid = Grid.of(check_models.FREQUENCIES, o4_band().curve(check_models.FREQUENCIES) ** -0.5)
    ours, theirs = (
        polarisations(signals.sample(grid))[0],
        check_models.from_lal(registry.KNOWN[name], row) * grid.whitening,
    )
    overlap = np.abs(np.fft.ifft((ours * theirs.conj()).sum(axis=0), 2**19, norm="forward")).max()
    assert overlap / (np.linalg.norm(ours) * np.linalg.norm(theirs)) > 0.999


@settings(max_examples=12)
@given(
    st.integers(0, 2**32), st.sampled_from(["IMRPhenomXP", "IMRPhenomXPHM", "IMRPhenomPv3"]), st.floats(1, 18)
)
def test_resampling_keeps_lals_values(seed, name, ratio):
    space = replace(
        region("bbh", (6, 30)),
        mass2=(1, 97),
        total_mass=(6, 300),
        mass1=(3, 300),
        mass_ratio=(ratio, ratio + 1),
    )
    rows = Templates.of(draw_injections(space, np.random.default_rng(seed), 1, 20.0).binaries, Model(name))
    frequencies = np.arange(20, 1024.01, 1 / 8)
    widths = np.where(frequencies > 20, 1 / 8, 1 / 16)  # half of the first cell lies below the band
    grid = Grid.of(frequencies, np.sqrt(4 * widths / o4_band().curve(frequencies)))
    ours = polarisations(rows.sample(grid))[0]
    theirs = whitened_spectrum(o4_band(), rows, 0, 1 / 8)
    # LAL's own even grid is interpolated for XPHM, to about a per cent.
    assert np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) < (0.02 if "HM" in name else 0.006)


@pytest.mark.parametrize("name", ["IMRPhenomXO4a", "IMRPhenomXPNR"])
def test_models_that_must_start_below_f_ref_work_at_the_default(band, name, caplog):
    template = skymax.make_template(30, 10, name, spin1x=0.5, inclination=1.0)
    assert was_made(Model(name).sample(template.binaries, band.sparse(128))).all()
    assert skymax.match(template, template, band) == pytest.approx([1], abs=1e-4)
    assert "stands in" not in caplog.text


def test_a_model_that_starts_at_f_ref_refuses_one_inside_the_band_and_lowers_its_own(band):
    with pytest.raises(skymax.InputError, match="f_ref = 40 Hz, but its model SEOBNRv3_opt"):
        skymax.match(*[skymax.make_template(30, 6, "SEOBNRv3_opt", f_ref=40)] * 2, band)
    model = Model("SEOBNRv3_opt")
    heavy = drawn_for(draw_injections(region("bbh", (40, 44)), np.random.default_rng(1), 2), model, 30.0)
    assert heavy.binaries["f_ref"].max() < 20
    assert was_made(Templates.from_injections(heavy, model, 30.0).sample(band.sparse(128))).all()


@pytest.mark.parametrize("name", registry.REFUSED)
def test_models_that_break_lal_are_refused_by_name(band, name):
    bank = skymax.Bank.of(make_binaries(20, 10), name, 30.0)
    with pytest.raises(skymax.InputError, match=name):
        skymax.match(skymax.make_template(20, 10), bank, band)


def test_a_crash_in_lal_is_an_error_that_names_the_model(tmp_path, monkeypatch):
    """The child is made to forget that this model ends with a segmentation fault."""
    (tmp_path / "sitecustomize.py").write_text(
        "from skymax.waveforms import registry\nregistry.REFUSED.clear()"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    binaries = make_binaries(30, 6, 20.0, spin1x=0.5, spin1z=0.2, spin2y=0.3, inclination=1.2)
    trials = [trial.TrialRun(name, -1, binaries, 20.0, 512.0) for name in ("IMRPhenomXP", "PhenSpinTaylor")]
    assert trial.first_failure(trials[:1]) is None
    assert trial.first_failure(trials) == (1, "the waveform model PhenSpinTaylor crashes LAL (SIGSEGV)")


def test_a_failure_of_python_in_a_trial_is_not_blamed_on_lal(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['skymax.waveforms.from_lal'] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    _, cause = trial.first_failure([trial.TrialRun("IMRPhenomD", -1, make_binaries(30, 6), 20.0, 512.0)])
    assert cause.startswith("the waveform model IMRPhenomD could not be tried: ModuleNotFoundError")
