"""The pilot's forecast, and the guards that rest on it."""

import numpy as np
import pytest
from workflow_helpers import execute, planner_of, run_command

from skymax.bank.placement import Placement, Progress
from skymax.bank.slabs import THICKNESS_RAD, Slab, layers
from skymax.config.spaces import KINDS
from skymax.errors import InputError
from skymax.formats.config import load_config, override, resolve
from skymax.physics.parameters import BINARY, chirp_mass, chirp_time, mass_ratio
from skymax.pipeline import pilot
from skymax.pipeline.cost import Planner
from skymax.pipeline.memory import require_memory
from skymax.pipeline.pilot_cache import pilots
from skymax.stages.bank.placing import place
from skymax.stages.context import Context
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

pytestmark = pytest.mark.slow


def test_a_slab_is_thin_and_keeps_the_other_parameters(band):
    space = load_config("paper").spaces["nsbh"].region()
    whole = Placement(space, band, Model("SpinTaylorF2"), True, 0.9, 100, 0)
    layer = layers(whole)[1]
    binaries, kappa = Slab.of(whole, layer).propose(2000, 0)
    times = layer.ruler.times(whole.model, binaries, kappa)
    assert layer.depth_rad > 50 * THICKNESS_RAD
    assert np.ptp(times) / layer.ruler.seconds_per_rad == pytest.approx(THICKNESS_RAD, rel=0.2)
    assert np.ptp(mass_ratio(binaries)) > 3
    # The 1PN and tail terms change a chirp's length by a tenth or two.
    assert np.median(chirp_time(chirp_mass(binaries), 30.0) / times) == pytest.approx(1, abs=0.2)
    slab, progress = Slab.of(whole, layer), Progress()
    next(slab.run(Templates.of(np.zeros(0, BINARY), whole.model), progress, Failures(0)))
    assert len(slab.acceptances[0]) == progress.templates < progress.proposals


def test_the_forecast_follows_the_curve_and_the_cutoff(tmp_path):
    bank = {"bands": 1, "convergence": 30}
    space = {"chirp_mass": [13, 16], "aligned": bank, "precessing": bank}
    counts = []
    for noise in ({}, {"psd": "aLIGODesignSensitivityP1200087", "f_lower": 17}):
        config = resolve({"seed": 5, "noise": noise, "spaces": {"bbh": space}}, tmp_path)
        context, planner = Context(config, "bbh"), Planner(config, pilots(config))
        aligned = place(context, "aligned", None)
        counts.append([len(aligned), len(place(context, "precessing", None, seed_banks=[aligned]))])
        for kind, count in zip(KINDS, counts[-1], strict=True):
            assert count / 1.5 < planner.templates("bbh", kind) < 1.5 * count
    assert sum(counts[1]) > 2 * sum(counts[0])


def test_a_pilot_is_kept_until_its_settings_change(tiny, outdir, monkeypatch):
    config = load_config(tiny)
    kept, measured = pilots(config, outdir), []
    monkeypatch.setattr(pilot, "measure", lambda context: measured.append(context) or kept["bbh"])
    assert pilots(override(config, {"background": {"chunks": 9}}), outdir) == kept
    assert not measured
    (file,) = (outdir / "settings" / "pilots").iterdir()
    file.write_text("[1, ")
    assert pilots(config, outdir) == kept
    pilots(override(config, {"noise": {"f_lower": 25}}), outdir)
    assert len(measured) == 2


def test_work_that_may_not_fit_in_memory_is_named_with_its_size(tiny, finished, caplog):
    planner = planner_of(tiny, finished)
    size = max(planner.cost(*job).memory_mb for job in planner.jobs())
    require_memory(planner, planner.jobs(), size)
    assert not caplog.text
    require_memory(planner, planner.jobs(), 0.9 * size)
    assert f"needs about {size / 1000:.1f} GB" in caplog.text
    with pytest.raises(InputError, match=f"needs about {size / 1000:.1f} GB"):
        require_memory(planner, planner.jobs(), 0.4 * size)


def test_a_run_that_cannot_fit_starts_no_job(changed, tmp_path):
    background = {"chunks": 100_000, "chunk_duration": 8192, "chunks_per_job": 1000, "single_threshold": 3.5}
    printed = execute(*run_command(changed(background=background), tmp_path / "out"), status=1)
    assert "GB of memory, and this machine has" in printed
    assert "Traceback" not in printed
    assert not list((tmp_path / "out").rglob("*.hdf"))


def test_a_placement_beyond_its_forecast_says_so_once(stage, tmp_path):
    words = (
        "--space",
        "bbh",
        "--kind",
        "aligned",
        "--convergence",
        1000,
        "--output",
        tmp_path / "bank.hdf",
        "--forecast",
    )
    assert stage("place", *words, 2).count("beyond its forecast of at most 2 templates") == 1
    assert "forecast" not in stage("place", *words, 10_000)
