import csv
import doctest
import json
import re
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from study import SHARED_DATA, needs_real_data

import skymax as package
from skymax.config import schema
from skymax.formats.config import load_config, override
from skymax.formats.package_files import ROOT
from skymax.physics import statistic
from skymax.pipeline import preflight
from skymax.pipeline.cost import Planner
from skymax.pipeline.pilot_cache import pilots

PLACE = "place --space bbh --kind aligned --mchirp 24 30 --convergence 20 --output bank.hdf"
BANK_COLUMNS = (
    "mass1 mass2 spin1x spin1y spin1z spin2x spin2y spin2z inclination "
    "f_lower f_ref approximant template_hash"
)


def write_strain(path, strain):
    with h5py.File(path, "w") as file:
        file["strain/Strain"] = strain.samples
        file["strain/Strain"].attrs.update(Xstart=strain.start, Xspacing=1 / strain.sample_rate)


def candidates(folder):
    with (Path(folder) / "candidates.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_stage_commands_keep_the_fixed_layouts(skymax):
    skymax(PLACE)
    skymax(
        "place --space bbh --kind precessing --mchirp 24 30 --convergence 20 "
        "--seed-bank bank.hdf --output more.hdf"
    )
    with h5py.File("bank.hdf") as aligned, h5py.File("more.hdf") as more:
        assert set(BANK_COLUMNS.split()) <= set(more) & set(more.attrs["parameters"])
        assert more["spin1x"][:].all()
        assert not aligned["spin1x"][:].any()
        rows = {name: more[name][:][::-1] for name in BANK_COLUMNS.split()[:9]}
        count = len(rows["mass1"])
    with h5py.File("signals.hdf", "w") as file:
        file.update(
            rows
            | {
                name: np.full(count, value)
                for name, value in {
                    "coa_phase": 0.0,
                    "ra": 1.0,
                    "dec": 0.2,
                    "polarization": 2.0,
                    "tc": 1e9,
                    "distance": 400.0,
                }.items()
            }
        )
    skymax(
        "fitting-factors --space bbh --bank bank.hdf --bank more.hdf "
        "--injections signals.hdf --output found.hdf"
    )
    with h5py.File("found.hdf") as file:
        assert file["fitting_factor"][:] == pytest.approx(1, abs=1e-3)
        assert file["template_id"][:, 1].tolist() == list(range(count))[::-1]

    for threshold in (4.5, 20):
        skymax(
            "filter --space bbh --bank more.hdf --detector H1 --chunk 3 "
            f"--threshold {threshold} --output triggers.hdf"
        )
        with h5py.File("triggers.hdf") as file:
            assert (len(file["H1/snr"]) > 0) == (threshold < 20)
            assert file["H1/end_time"].dtype == np.float64
            assert (file["H1/snr"][:] >= threshold).all()
            assert (file["H1/template_id"][:] < count).all()

    few, many = (
        float(skymax(f"predict --space bbh --bank bank.hdf --far 0.01 {more}").split()[-1])
        for more in ("", "--templates 20000")
    )
    assert 8 < few < many - 0.5 < 9.5


def test_a_strain_file_gives_the_chunks_own_triggers(skymax, band):
    skymax(PLACE)
    Path("short.yaml").write_text("background: {chunk_duration: 64, single_threshold: 4.2}")
    write_strain("strain.hdf5", package.simulate_noise(band, 64))
    found = []
    for source in ("--chunk 0", "--strain strain.hdf5"):
        skymax(
            "filter --config short.yaml --space bbh --bank bank.hdf --detector "
            f"H1 {source} --output triggers.hdf"
        )
        with h5py.File("triggers.hdf") as file:
            rows = np.array([file["H1"][name][:] for name in ("template_id", "end_time", "snr")]).T
        found.append(rows[(np.abs(rows[:, 1] - 1e9 - 32) < 27) & (rows[:, 2] > 4.3)])
    assert len(found[0]) > 5
    assert found[1] == pytest.approx(found[0], abs=5e-3, rel=0)


def test_search_finds_a_simulated_event_and_writes_its_report(skymax, band):
    skymax(PLACE)
    frequencies = np.fft.rfftfreq(64 * 2048, 1 / 2048)
    for detector, delay in (("H1", 30.0), ("L1", 30.006)):
        noise, signal = (
            package.simulate_noise(band, 64, detector=detector),
            np.zeros(len(frequencies), complex),
        )
        signal[1600:] = package.waveform(package.make_template(34, 28), frequencies[1600:])[0] / 900
        added = np.fft.irfft(signal * np.exp(-2j * np.pi * frequencies * delay)) * 2048
        write_strain(f"{detector}.hdf5", package.Strain(noise.samples + added, 1e9, 2048))
    command = "search --space bbh --bank bank.hdf --strain H1=H1.hdf5 --strain L1=L1.hdf5 --output"
    skymax(command, "found")
    best = candidates("found")[0]
    assert float(best["gps_time"]) == pytest.approx(1e9 + 30, abs=0.01)
    assert float(best["L1_end_time"]) - float(best["H1_end_time"]) == pytest.approx(0.006, abs=0.002)
    assert best["far_kind"] == "upper bound"
    assert Path("found/report.html").read_text().count("data:image/png") == 2 + min(
        len(candidates("found")), 5
    )
    skymax(command, "none", "--threshold", 100)
    assert candidates("none") == []
    write_strain("L1.hdf5", package.Strain(noise.samples, 2e9, 2048))
    assert "share no usable time" in skymax(command, "apart", fails=True)


@needs_real_data
@pytest.mark.parametrize(
    ("start", "masses", "time", "least"),
    [(1126259446, "24 36", 1126259462.43, 22), (1135136334, "9.2 10.2", 1135136350.65, 11)],
)
@pytest.mark.slow
def test_real_events_are_the_best_candidates(skymax, start, masses, time, least):
    skymax(f"place --space bbh --kind aligned --mchirp {masses} --output aligned.hdf")
    skymax(
        f"place --space bbh --kind precessing --mchirp {masses} --seed-bank "
        "aligned.hdf --output precessing.hdf"
    )
    strain = [f"--strain={d}={SHARED_DATA}/strain/{d[0]}-{d}_LOSC_4_V2-{start}-32.hdf5" for d in ("H1", "L1")]
    for banks in ("aligned.hdf", "aligned.hdf precessing.hdf"):
        skymax(f"search --space bbh --bank {banks} --output found", *strain)
        best = candidates("found")[0]
        assert float(best["gps_time"]) == pytest.approx(time, abs=0.05)
        assert float(best["network_snr"]) >= least


@needs_real_data
def test_real_files_work_or_are_refused_as_they_should_be(skymax):
    for bank in sorted((SHARED_DATA / "banks").iterdir()):
        skymax("convert", bank, "whole.xml.gz")
        package.save_bank("some.hdf", package.load_bank("whole.xml.gz")[::50])
        skymax(
            "filter --space bbh --bank some.hdf --detector H1 --chunk 0 --output out.hdf --asd",
            SHARED_DATA / "psd/aLIGO_early_asd.txt",
        )
    command = "filter --space bbh --bank some.hdf --detector H1 --output refused.hdf"
    assert "ASD" in skymax(
        command, "--chunk", 0, "--psd", SHARED_DATA / "psd/aLIGO_early_asd.txt", fails=True
    )
    assert "8 Hz" in skymax(
        command, "--chunk", 0, "--psd", SHARED_DATA / "psd/G211117_psd.xml.gz", fails=True
    )
    for short in SHARED_DATA.glob("strain/HLV*"):
        assert "too short" in skymax(command, "--strain", short, fails=True)
    skymax(
        "fitting-factors --space bbh --bank some.hdf --output found.hdf --injections",
        SHARED_DATA / "injections/injection0.xml",
    )
    with h5py.File("found.hdf") as file:
        assert (file["fitting_factor"][:] > 0).sum() == 35


@pytest.mark.parametrize(
    "content",
    [b"", b"<!DOCTYPE html><html><body>404 Not Found</body></html>", None],
    ids=["empty", "html", "cut"],
)
def test_a_bad_file_gives_one_line_and_no_output(skymax, content):
    skymax(PLACE)
    Path("bad.hdf5").write_bytes(Path("bank.hdf").read_bytes()[:3000] if content is None else content)
    for command in (
        "filter --space bbh --bank bank.hdf --detector H1 --strain bad.hdf5 --output out.hdf",
        "filter --space bbh --bank bad.hdf5 --detector H1 --chunk 0 --output out.hdf",
        "fitting-factors --space bbh --bank bank.hdf --injections bad.hdf5 --output out.hdf",
        "place --space bbh --kind aligned --psd bad.hdf5 --output out.hdf",
        "search --space bbh --bank bank.hdf --strain H1=bad.hdf5 --strain L1=bad.hdf5 --output out",
        "convert bad.hdf5 out.xml",
    ):
        assert "bad.hdf5" in skymax(command, fails=True)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("place --space imbh --kind aligned --output out.hdf", "only bbh, nsbh"),
        ("place --space bbh --kind aligned --mchirp 8 5 --output out.hdf", "reversed"),
        ("place --space bbh --kind aligned --mchirp 80 90 --output out.hdf", "empty"),
        ("place --space bbh --kind aligned --psd aLIGOEarlyHigh --output out.hdf", "did you mean"),
        ("place --space bbh --kind aligned --psd estimate --output out.hdf", "needs --strain"),
        (
            "filter --space bbh --bank light.hdf --detector H1 --chunk 0 --output out.hdf",
            "the limit is 2048 s",
        ),
        (
            "filter --space bbh --bank light.hdf --detector H1 --chunk 0 --threshold 1 --output out.hdf",
            "--threshold: should be",
        ),
        ("predict --space bbh --bank light.hdf", "--far"),
        ("convert light.hdf bank.txt", "must end in"),
        ("run --config nothing", "presets"),
        ("run pictures", "no such target"),
    ],
)
def test_bad_requests_name_their_cause(skymax, command, message):
    light = package.make_template(1, 1, "TaylorF2")
    light.binaries["mass1"] = light.binaries["mass2"] = 0.1
    package.save_bank("light.hdf", light)
    assert message in skymax(command, fails=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nbackground:\n  chunk: 3\n", "line 3: background.chunk: unknown key; did you mean chunks?"),
        (
            "spaces:\n  bbh:\n    aligned: {band: 3}\n",
            "spaces.bbh.aligned.band: unknown key; did you mean bands?",
        ),
        ("spaces:\n  bbh:\n    mass1: [30, 10]\n", "line 3: spaces.bbh.mass1: the range is reversed"),
        ("spaces:\n  nsbh:\n    chirp_mass: [20, 30]\n", "spaces.nsbh: the space is empty"),
        ("spaces:\n  mine: {mass1: [2, 3]}\n", "spaces.mine.mass2: this key is required"),
        ("spaces:\n  bbh: {mass1: 5}\n", "spaces.bbh.mass1: expected a range"),
        ("spaces:\n  'a b; rm': {}\n", "line 2"),
        ("seed: yes\n", "line 1: seed: expected a number"),
        ("seed: 1\nseed: 2\n", "line 2"),
        ("thresholds: {sub_search_far: .nan}\n", "thresholds.sub_search_far"),
        ("background: {slide_step: 0.02}\n", "slide_step must exceed"),
        ("background: {chunks: 100000}\n", "the limit is 100000"),
        ("extends: study.yaml\n", "extends"),
        ("noise: {psd: missing.txt}\n", "noise: "),
        (
            "spaces:\n  bbh: {models: {signal: IMRPhenomD}}\n",
            "spaces.bbh.models.signal: IMRPhenomD does not precess",
        ),
        (
            "spaces:\n  bbh: {models: {placement: {aligned: PhenomD}}}\n",
            "spaces.bbh.models.placement.aligned: LAL has no",
        ),
        ("spaces:\n  bbh: {aligned: {seed_bank: nowhere.hdf}}\n", "spaces.bbh.aligned.seed_bank: "),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_written(skymax, text, message):
    Path("study.yaml").write_text(text)
    assert message in skymax("run --config study.yaml", fails=True)


@pytest.mark.parametrize(("signal", "warns"), [("IMRPhenomPv2", True), ("IMRPhenomXPHM", False)])
def test_a_study_of_higher_modes_warns_if_its_signals_have_none(caplog, signal, warns):
    searches = {"signals": 10, "compare": ["aligned_bayes", "modes_bayes"]}
    space = {"chirp_mass": [20, 30], "models": {"signal": signal}, "searches": searches}
    preflight.check_space(override(load_config("demo"), {"spaces": {"bbh": space}}), "bbh")
    assert ("has no higher modes, so the modes bank can only lose" in caplog.text) == warns


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_configs_load_as_people_save_them(tmp_path, encoding):
    lines = [
        "extends: demo",
        "seed: '7'",
        "thresholds: {aligned_search_far: 1e-2, sub_search_far: '5e-3'}",
        "noise: {asd: curve.txt}",
        "spaces: {nsbh: false}",
    ]
    (tmp_path / "study.yaml").write_bytes("\r\n".join(lines).encode(encoding))
    config = load_config(tmp_path / "study.yaml")
    assert (config.seed, config.thresholds.aligned_search_far, config.thresholds.sub_search_far) == (
        7,
        0.01,
        0.005,
    )
    assert config.noise.source("L1") == (str(tmp_path / "curve.txt"), True)
    assert config.spaces == {"bbh": load_config("demo").spaces["bbh"]}


def test_plan_lists_every_stage_and_scales_with_the_noise(skymax, monkeypatch):
    Path("longer.yaml").write_text("extends: paper\nbackground: {chunks: 192}")
    # One pilot serves both, since two would differ by the noise in their timing.
    measured = pilots(load_config("paper"))
    monkeypatch.setattr("skymax.cli.plan.pilots", lambda _: measured)

    def row(config, stage):
        lines = skymax("plan --config", config).splitlines()
        return [float(x) for x in next(line for line in lines if line.startswith(stage)).split()[1:]]

    short, long = row("paper", "filter"), row("longer.yaml", "filter")
    assert long[:2] == pytest.approx([2 * short[0], 2 * short[1]], rel=0.01)
    assert row("paper", "total")[0] < 20_000
    # A scheduler's 4G is 4,096 MB. The slides of the aligned NSBH bank come nearest to it.
    planner = Planner(load_config("paper"), measured)
    assert max(planner.cost(*job).memory_mb for job in planner.jobs()) < 4096
    counts = r"bbh: about [\d,]+ aligned and [\d,]+ precessing templates\n  likely [\d,]+ to"
    assert re.search(counts, skymax("plan --config paper"))


def test_the_schema_file_is_current():
    assert json.loads((ROOT / "workflow/schemas/config.schema.json").read_text()) == schema(), (
        "run `make schema`"
    )


def test_the_documented_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(ROOT / "tests/release/format-1/files.tar.xz") as archive:
        archive.extractall(filter="data")
    (tmp_path / "finished").rename("results")
    page = ROOT / "docs/python.md"
    for outcome in (
        doctest.testfile(str(page), module_relative=False, encoding="utf-8"),
        doctest.testmod(statistic),
    ):
        assert outcome.attempted
        assert not outcome.failed
    assert [
        name for name in package.__all__ if name not in page.read_text() or not getattr(package, name)
    ] == []


def test_a_seed_covers_only_what_its_own_model_covers(skymax):
    skymax(PLACE)
    first = package.load_bank("bank.hdf")
    first.approximant[:] = "TaylorF2"
    package.save_bank("inspirals.hdf", first)
    skymax(PLACE, "--seed-bank", "inspirals.hdf")
    assert len(package.load_bank("bank.hdf")) > 0.8 * len(first)


def test_nsbh_banks_tell_pycbc_how_to_make_them(skymax):
    skymax("place --space nsbh --kind precessing --mchirp 5.5 5.6 --convergence 2 --output bank.hdf")
    with h5py.File("bank.hdf") as file:
        assert {"side_bands", "spin_order"} <= set(file.attrs["parameters"])
        assert (set(file["side_bands"]), set(file["spin_order"])) == ({1}, {5})


def test_a_space_without_spin_runs_to_its_report_with_no_precessing_templates(skymax):
    space = "{mass1: [30, 34], mass2: [30, 30], spin1: [0, 0], spin2: [0, 0], injections: {count: 40}}"
    Path("study.yaml").write_text(
        f"spaces: {{still: {space}}}\nbackground: {{chunks: 1, chunk_duration: 16}}"
    )

    def stage(command):
        skymax(f"{command} --config study.yaml --space still")

    stage("place --kind aligned --output aligned.hdf")
    stage("place --kind precessing --seed-bank aligned.hdf --output precessing.hdf")
    stage("injections --output signals.hdf")
    stage("fitting-factors --bank aligned.hdf precessing.hdf --injections signals.hdf --output found.hdf")
    stage("effectualness --fitting-factors found.hdf --output still/effectualness.json")
    for kind in ("aligned", "precessing"):
        stage(f"filter --bank {kind}.hdf --detector H1 L1 --chunk 0 --output triggers.hdf")
        stage(f"slides --bank {kind}.hdf --triggers triggers.hdf --output slides.hdf")
        stage("background --slides slides.hdf --output background.hdf")
        stage(f"predict --bank {kind}.hdf --output prediction.hdf")
        inputs = "--config study.yaml --background background.hdf --prediction prediction.hdf"
        skymax(f"thresholds {inputs} --output still/{kind}/thresholds.json")
    thresholds = "still/aligned/thresholds.json still/precessing/thresholds.json"
    stage(f"maps --fitting-factors found.hdf --thresholds {thresholds} --output still/maps.json")
    skymax("report --config study.yaml --output .")

    found = json.loads(Path("summary.json").read_text())["still"]
    alone, shared = package.load_thresholds("still/aligned/thresholds.json").values()
    assert found["precessing"]["templates"] == found["aligned"]["templates"]
    assert (found["precessing"]["threshold"], found["precessing"]["threshold_estimate"]) == (
        None,
        "no templates",
    )
    assert found["aligned"]["threshold_estimate"] == "predicted"
    assert found["beta"] == pytest.approx((alone.snr / shared.snr) ** 3)
    assert found["beta_limit"] < 1.05


def test_a_sampled_threshold_is_printed_last_and_is_near_the_predicted_one(skymax):
    skymax(PLACE)
    Path("few.yaml").write_text("thresholds: {draws: 100}")
    command = "predict --config few.yaml --space bbh --bank bank.hdf --far 0.001"
    predicted, sampled = (skymax(command, *more).splitlines() for more in ((), ("--estimate", "sampled")))
    assert (predicted[-2].split()[0], sampled[-2].split()[0]) == ("predicted", "sampled")
    assert float(sampled[-1]) == pytest.approx(float(predicted[-1]), abs=0.05)
    assert "whole bank" in skymax(command, "--estimate", "sampled", "--templates", 9, fails=True)
    assert "need --estimate sampled" in skymax(
        command, "--estimate", "predicted", "--ranking", "bayes", fails=True
    )
