"""`skymax search FOLDER`, with the defaults that it chooses, and all that can be done with its results."""

import ast
import configparser
import json
import shutil

import numpy as np
import pytest
from astropy.table import Table
from mock_strain import START, at, rows_of, save, strain

import skymax
from skymax.cli.main import main
from skymax.formats.config import load_config
from skymax.formats.injections import write_injections
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import STANDARD_FRAME, YEAR_S, Injections, make_binaries
from skymax.stages.search.defaults import search_context

CONFIG = {
    "noise": {"f_lower": 30, "f_upper": 400},
    "spaces": {"wide": {"chirp_mass": [18, 40], "mass_ratio": [1, 4]}},
    "thresholds": {"neighbours": 45},
    "data": {"slide_events": 10},
}
BOTH, ALONE = 40, 100  # the seconds of a signal in two detectors, and of one after H1 has stopped


def run(*words):
    assert main(list(map(str, words))) == 0


def search(folder, *more):
    run("search", folder / "data", "--config", folder / "config.json", "--output", folder / "found", *more)
    return skymax.load_search(folder / "found")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-command")
    save(folder / "data", "H1", strain("H1", 80, [(BOTH, 12)]))
    # L1's arms are turned against H1's, so a signal has the other sign there.
    save(folder / "data", "L1", strain("L1", 130, [(BOTH + 0.004, -12), (ALONE, 14)]), (64,))
    (folder / "config.json").write_text(json.dumps(CONFIG))
    search(folder)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return skymax.load_search(folder / "found")


def test_one_list_holds_the_signal_of_two_detectors_and_that_of_one(found):
    first, second, *others = found.candidates
    assert [(round(row["gps_time"] - START), row["detectors"]) for row in (first, second)] == [
        (BOTH, "H1 L1"),
        (ALONE, "L1"),
    ]
    assert first["confident"] and first["p_astro"] > 0.99
    # So little data cannot show that one detector does not glitch like this.
    assert 3 * max(row["p_astro"] for row in others) < second["p_astro"] < 0.9
    times = found.summary["live_time_by_detectors_s"]
    assert times == {"H1 L1": 76, "L1": 50} and found.live_time == 126
    # L1 is alone for 50 s of its 126, and that share of one false alarm is the least that it can claim.
    assert second["far_kind"] == "upper bound" and not second["confident"]
    assert second["far_per_year"] * 126 / YEAR_S >= 50 / 126


def test_the_sources_estimate_holds_the_true_source(found):
    row = found.candidates[0]
    # The mock signal has the detector-frame masses 34 and 28.
    assert row["chirp_mass_source_low"] < 26.84 / (1 + row["redshift"]) < row["chirp_mass_source_high"]
    assert row["chirp_mass_source_high"] < 1.5 * row["chirp_mass_source_low"]
    # No source is louder than one that is face on and overhead.
    band, frequencies = skymax.noise_band(f_upper=400), np.arange(30, 400, 0.25)
    plus, _ = skymax.waveform(skymax.make_template(34, 28), frequencies)
    horizon = np.sqrt(np.sum(np.abs(plus) ** 2 / band.curve(frequencies))) / 12
    assert horizon / 8 < row["distance_mpc_low"] < row["distance_mpc"] < horizon
    assert row["distance_mpc_high"] < 1.3 * horizon


def test_a_notebook_gets_tables_series_and_a_plot(found, folder):
    table = Table(found.candidates)
    assert {table[name].dtype.kind for name in table.colnames} == {"f", "i", "U"}
    assert len(table) == len(rows_of(folder / "found/candidates.csv"))
    best = found.candidate(found.candidates[0]["name"])
    times, snr = best.snr_series("L1")
    assert np.abs(snr).max() == pytest.approx(best.row["L1_snr"], rel=0.02)
    assert times[np.abs(snr).argmax()] == pytest.approx(best.row["L1_end_time"], abs=1e-3)
    assert best.whitened_strain("H1").samples.std() == pytest.approx(1, abs=0.1)
    frequencies, psd = best.psd("H1")
    assert np.median(psd / skymax.noise_band().curve(frequencies)) == pytest.approx(1, abs=0.1)
    assert len(best.plot().axes) == 6
    with pytest.raises(skymax.InputError, match="only in L1"):
        found.candidate(1).psd("H1")
    with pytest.raises(skymax.InputError, match="none of the"):
        found.candidate("GW150914")


def test_the_report_has_pdf_figures_and_says_what_to_cite(folder, found):
    page = (folder / "found/report.html").read_text()
    assert all(
        words in page for words in (found.candidates[1]["name"], "1603.02444", "Jeffreys", "live alone")
    )
    assert (folder / "found/figures/candidate-1.pdf").read_bytes().startswith(b"%PDF")


def test_the_xml_has_the_signals_phases_and_delay(folder, found, tmp_path):
    from igwn_ligolw import ligolw, lsctables, utils
    from lalmetaio import series as lal_series

    run("export", folder / "found", "--format", "coinc-xml", "--top", 2, "--output", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["candidate-1.xml", "candidate-2.xml"]
    document = utils.load_filename(
        str(tmp_path / "candidate-1.xml"), contenthandler=lal_series.PSDContentHandler
    )
    assert all(psd.data.data.min() > 0 for psd in lal_series.read_psd_xmldoc(document).values())
    document = utils.load_filename(str(tmp_path / "candidate-1.xml"))
    (coincidence,), singles = (
        table.get_table(document) for table in (lsctables.CoincInspiralTable, lsctables.SnglInspiralTable)
    )
    assert coincidence.combined_far * YEAR_S == pytest.approx(found.candidates[0]["far_per_year"])
    elements = document.getElementsByTagName(ligolw.LIGO_LW.tagName)
    series = [
        lal_series.parse_COMPLEX8TimeSeries(e)
        for e in elements
        if e.hasAttribute("Name") and "COMPLEX8" in e.Name
    ]
    for single, its in zip(singles, series, strict=True):
        middle = its.data.length // 2
        assert its.data.length % 2 and abs(float(its.epoch + middle * its.deltaT - single.end)) < 1e-6
        assert its.data.data[middle] == pytest.approx(single.snr * np.exp(1j * single.coa_phase), rel=1e-4)
        # In PyCBC's convention the phase rises with time.
        assert np.angle(its.data.data[middle + 1] / its.data.data[middle]) > 0
    # In L1 the signal is 4 ms later, and has the other sign.
    later = round(float(series[0].epoch + 0.004 - series[1].epoch) / series[1].deltaT)
    assert abs(np.angle(-series[1].data.data[middle + later] / series[0].data.data[middle])) < 0.4


def test_bilby_pipe_gets_the_recorded_strain_and_a_prior_around_the_signal(folder, tmp_path):
    run("export", folder / "found", "--format", "bilby-pipe", "--top", 1, "--output", tmp_path)
    (parser := configparser.ConfigParser()).read_string(
        f"[all]\n{(tmp_path / 'candidate-1.ini').read_text()}"
    )
    settings = parser["all"]
    assert float(settings["trigger-time"]) == pytest.approx(START + BOTH, abs=0.05)
    given = skymax.load_strain(ast.literal_eval(settings["data-dict"])["H1"], "H1")
    assert given.start < START + BOTH + 2 - int(settings["duration"])
    recorded = strain("H1", 80, [(BOTH, 12)]).cropped(given.start, given.start + given.duration)
    assert np.array_equal(given.samples, recorded.samples)
    line = (tmp_path / "candidate-1.prior").read_text().splitlines()[0]
    limits = {word.arg: word.value.value for word in ast.parse(line).body[0].value.keywords}
    assert limits["minimum"] < 20 and limits["maximum"] > 35


def test_a_users_injections_are_found_or_explained_and_the_bank_is_kept(folder, found, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    # These are found; too light for the bank; in L1 alone; in no data; and too faint to need a reason.
    seconds, masses = np.array([20.0, 60, 115, 500, 24]), [30, 5, 30, 30, 30]
    ones, binaries = np.ones(5), make_binaries(masses, masses)
    sky = {"ra": 0.3 * ones, "dec": 0.8 * ones, "polarization": ones, "tc": START + seconds}
    distances = np.array([300.0, 60, 300, 300, 30_000])
    signals = Injections(
        binaries, **sky, distance=distances, weight=ones, approximant=np.full(5, STANDARD_FRAME, object)
    )
    write_injections(tmp_path / "mine.hdf", signals, Provenance())
    placed = (tmp_path / "found/work/bank-fine.hdf").stat().st_mtime_ns
    again = search(tmp_path, "--injections", tmp_path / "mine.hdf")
    assert [at(again.injections, s)["lost_because"] for s in seconds] == [
        "",
        "no template matches it",
        "only one detector saw it",
        "its time was not analysed",
        "",
    ]
    assert at(again.injections, 20)["ranking"] > 15 and not again.sensitivity
    assert [row["p_astro"] for row in again.candidates] == [row["p_astro"] for row in found.candidates]
    assert (tmp_path / "found/work/bank-fine.hdf").stat().st_mtime_ns == placed


def test_a_given_rate_sets_p_astro_and_changes_nothing_else(folder, found, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    rare = search(tmp_path, "--signal-rate", 100).candidates
    assert rare[1]["p_astro"] < 0.01 < found.candidates[1]["p_astro"]
    assert [row["far_per_year"] for row in rare] == [row["far_per_year"] for row in found.candidates]


@pytest.mark.parametrize("edit", [lambda rows: rows[::-1], lambda rows: [f"see {rows[0]}", *rows[1:]]])
def test_an_edited_table_is_refused_and_the_advice_restores_it(folder, tmp_path, edit):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "found/candidates.csv"
    header, *rows = (written := path.read_text()).splitlines(keepends=True)
    path.write_text("".join([header, *edit(rows)]))
    with pytest.raises(skymax.InputError, match="has been changed; move the file away"):
        skymax.load_search(path.parent).candidate(0)
    path.rename(tmp_path / "edited.csv")
    assert search(tmp_path).candidate(0).detectors == ["H1", "L1"]
    assert path.read_text() == written


def test_a_signal_beyond_the_bank_draws_a_warning(folder, caplog):
    masses = np.geomspace(12, 27, 120)
    bank = skymax.make_template(masses, masses, "IMRPhenomD")
    strains = {name: strain(name, 60, [(30, 16)]) for name in ("H1", "L1")}
    skymax.search(strains, bank, config=CONFIG | {"spaces": {"bbh": {}}})
    assert "is among the bank's heaviest" in caplog.text


@pytest.mark.parametrize(
    ("space", "has_bank", "expected"),
    [
        (None, False, ("wide", "bayes", True, 20, 512, True)),
        ("nsbh", False, ("nsbh", "bayes", True, 20, 1024, True)),
        ("bns", False, ("bns", "bayes", True, 20, 1024, True)),
        (None, True, ("bank", "bayes", True, 30, 512, True)),
        ("bbh", True, ("bbh", "reweighted", False, 30, 1024, False)),
    ],
)
def test_the_defaults_follow_what_is_named(space, has_bank, expected):
    config, banks = load_config("paper"), [skymax.make_template(30, 20)] * has_bank
    context = search_context(config, config, space, banks, None)
    data, noise = context.config.data, context.config.noise
    chosen = (
        context.name,
        data.ranking,
        data.single_time,
        noise.f_lower,
        noise.f_upper,
        context.space.broad_prior,
    )
    assert chosen == expected


def test_a_users_own_space_called_wide_owes_nothing_to_the_built_in_one(tmp_path):
    ranges = {"mass1": [5, 900], "mass2": [5, 20], "spin1": [0, 0.5], "spin2": [0, 0.5]}
    (tmp_path / "config.json").write_text(json.dumps({"spaces": {"wide": ranges}}))
    space = load_config(tmp_path / "config.json").spaces["wide"]
    assert (space.mass_ratio, space.broad_prior, space.population.masses) == (None, False, "paper")
