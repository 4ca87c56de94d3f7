"""Strain files go through the same rules as simulated chunks."""

import h5py
import numpy as np
import pytest
from mock_strain import CONFIG, START, save, strain
from workflow_helpers import TINY, execute, run_command

from skymax.formats.config import load_config, resolve
from skymax.formats.slides import read_slides
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.study.recorded import configured_data
from skymax.strain.simulating import noise_chunk

pytestmark = pytest.mark.slow

# Conditioning spoils 2 s at each end of a file. A chunk is periodic, so its own ends can stand there.
MARGIN_S, APART_S = 2, 100


def saved_chunks(config, folder):
    context, own, files = Context(load_config(config)), TINY["background"], {}
    for detector, band in context.bands().items():
        for chunk in range(own["chunks"]):
            noise = noise_chunk(band, context.config.seed, detector, chunk, own["chunk_duration"])
            files.setdefault(detector, []).append(str(folder / f"{detector}-{chunk}.hdf5"))
            with h5py.File(files[detector][-1], "w") as file:
                file["strain/Strain"] = np.pad(noise.samples, round(MARGIN_S * noise.sample_rate), "wrap")
                start = noise.start + APART_S * chunk - MARGIN_S
                file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / noise.sample_rate)
    return files


def share_found(wanted, found):
    """Of the unclustered events that the two must agree on.

    A file's margins hold triggers that a chunk lacks, and those hide others within the trigger window.
    A sharp band edge rings beyond the margins, so SNRs differ by 0.02 rms. That can take a trigger across
    the threshold, or swap it with a rival.
    """
    own, one, other = TINY["background"], wanted.events, found.events
    is_sure = np.ones(len(one), bool)
    for triggers in map(one.of, one.triggers):
        from_middle = (
            wanted.group.position(triggers.end_time) % own["chunk_duration"] - own["chunk_duration"] / 2
        )
        is_sure &= (np.abs(from_middle) < own["chunk_duration"] / 2 - 1) & (
            triggers.snr > own["single_threshold"] + 0.1
        )
    one = one[is_sure]
    assert len(one) > 40
    return np.mean(
        (
            (one.slide[:, None] == other.slide)
            & (np.abs(wanted.group.position(one.time)[:, None] - found.group.position(other.time)) < 1e-3)
            & (np.abs(one.ranking[:, None] - other.ranking) < 0.1)
        ).any(axis=1)
    )


def test_saved_noise_gives_the_background_of_its_chunks(tiny, changed, finished, outdir, tmp_path):
    config = changed(
        background={"source": "data"}, data={"strain": saved_chunks(tiny, tmp_path), "psd": "configured"}
    )
    printed = execute(*run_command(config, outdir, "thresholds"))
    assert "assumes Gaussian noise" in printed
    for kind in ("aligned", "precessing"):
        folders = [own / "bbh" / kind for own in (finished, outdir)]
        simulated, recorded = (read_slides(own / "slides" / "slice-0.hdf", "slides")[0] for own in folders)
        assert (recorded.group.slides, recorded.years) == (simulated.group.slides, simulated.years)
        assert min(share_found(simulated, recorded), share_found(recorded, simulated)) > 0.93
        simulated, recorded = (
            read_slides(own / "background.hdf", "background")[0].events.ranking for own in folders
        )
        assert len(recorded) == pytest.approx(len(simulated), rel=0.1)
        assert np.quantile(recorded, [0.5, 0.9]) == pytest.approx(
            np.quantile(simulated, [0.5, 0.9]), abs=0.03
        )


def test_a_recorded_background_loses_only_the_time_of_a_veto_or_a_glitch(tmp_path):
    for name in ("H1", "L1"):
        save(tmp_path / "data", name, strain(name, 128, blips=[(90, 300)] * (name == "L1")))
    (tmp_path / "veto.txt").write_text(f"{START + 40} {START + 45}\n")
    data = {"strain": dict.fromkeys(("H1", "L1"), "data"), "vetoes": {"H1": "veto.txt"}}
    config = resolve(CONFIG | {"background": {"source": "data"}, "data": data}, tmp_path)
    whitened = configured_data(Context(config, "bbh"), ["H1", "L1"]).whitened
    assert whitened["H1"].segments - START == pytest.approx(np.array([[2, 40], [45, 126]]), abs=0.01)
    assert whitened["L1"].segments - START == pytest.approx(np.array([[2, 90], [90, 126]]), abs=0.2)
    before = dependencies.filtering(config, "bbh")
    (tmp_path / "veto.txt").write_text(f"{START + 40} {START + 46.5}\n")
    assert dependencies.filtering(config, "bbh") != before
