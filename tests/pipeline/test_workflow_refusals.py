"""A stage refuses inputs that do not belong together, and names the cause."""

import h5py
import pytest

pytestmark = pytest.mark.slow

OTHER_CURVE = ("--psd", "aLIGOEarlyLowSensitivityP1200087")
TRIGGERS = "triggers/slice-0/chunks-0-1.hdf"


@pytest.fixture
def aligned(outdir):
    return outdir / "bbh" / "aligned"


@pytest.fixture
def precessing(outdir):
    return outdir / "bbh" / "precessing"


@pytest.fixture
def refusal(stage, tmp_path):
    """The one line that a stage fails with. It must write nothing."""

    def refused(command: str, *words) -> str:
        (line,) = stage(command, *words, "--output", tmp_path / "refused", status=1).splitlines()
        assert not (tmp_path / "refused").exists()
        return line

    return refused


@pytest.fixture
def slides(refusal, aligned):
    return lambda *files: refusal(
        "slides", "--space", "bbh", "--bank", aligned / "bank.hdf", "--triggers", *files
    )


@pytest.fixture
def filtered(stage, aligned, tmp_path_factory):
    def make(*words, detectors=("H1", "L1")):
        output = tmp_path_factory.mktemp("filtered") / "triggers.hdf"
        bank = ["--space", "bbh", "--bank", aligned / "bank.hdf"]
        stage("filter", *bank, "--detector", *detectors, *words, "--output", output)
        return output

    return make


def test_triggers_from_another_bank(slides, precessing):
    assert "another bank" in slides(precessing / TRIGGERS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (OTHER_CURVE, "noise curve"),
        (("--seed", "2"), "another seed"),
        (("--threshold", "5"), "another single_threshold"),
        (("--slice", "0", "2"), "another slice"),
    ],
)
def test_one_chunk_made_differently(slides, filtered, change, cause):
    odd = filtered("--chunk", "1", *change)
    line = slides(filtered("--chunk", "0"), odd)
    assert cause in line
    assert str(odd) in line


def test_missing_repeated_and_surplus_chunks(slides, filtered, aligned):
    first = filtered("--chunk", "0")
    assert "H1 chunk 1 is missing" in slides(first)
    assert "L1 chunk 1 is missing" in slides(first, filtered("--chunk", "1", detectors=["H1"]))
    assert "H1 chunk 0 is repeated" in slides(aligned / TRIGGERS, first)
    assert "H1 chunk 2 is beyond" in slides(aligned / TRIGGERS, filtered("--chunk", "2"))


def test_a_cut_off_chunk(slides, aligned):
    with h5py.File(aligned / TRIGGERS, "r+") as file:
        file["L1/spans"][1, 1] -= 6
    assert "L1 chunk 1 is cut off: 10 s of 16 s" in slides(aligned / TRIGGERS)


def test_a_cut_off_file(slides, aligned):
    path = aligned / TRIGGERS
    path.write_bytes(path.read_bytes()[:-500])
    assert f"{path}: is cut off" in slides(path)


def test_repeated_and_foreign_slices(refusal, aligned, precessing):
    own, other = (folder / "slides" / "slice-0.hdf" for folder in (aligned, precessing))
    assert "slice 0 is repeated" in refusal("background", "--space", "bbh", "--slides", own, own)
    assert "another bank" in refusal("background", "--space", "bbh", "--slides", own, other)
    assert "noise curve" in refusal("background", "--space", "bbh", "--slides", own, *OTHER_CURVE)


def test_a_prediction_for_another_bank(refusal, aligned, precessing):
    files = ["--background", aligned / "background.hdf", "--prediction", precessing / "prediction.hdf"]
    assert "another bank" in refusal("thresholds", *files)


def test_swapped_thresholds_and_repeated_signals(refusal, outdir, aligned, precessing):
    batch = outdir / "bbh" / "fitting-factors" / "0.hdf"
    given = ["--space", "bbh", "--fitting-factors", batch]
    swapped = [precessing / "thresholds.json", aligned / "thresholds.json"]
    assert "another bank" in refusal("maps", *given, "--thresholds", *swapped)
    assert "repeats the signals" in refusal("effectualness", *given, batch)
