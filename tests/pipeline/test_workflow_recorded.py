"""Strain files go through the same rules as simulated chunks."""

import h5py
import numpy as np
import pytest
from workflow_helpers import TINY, execute, run_command

from skymax.formats.config import load_config
from skymax.formats.slides import read_slides
from skymax.stages.context import Context
from skymax.strain.simulating import noise_chunk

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


def test_saved_noise_gives_the_background_of_its_chunks(tiny, changed, finished, outdir, tmp_path):
    config = changed(
        background={"source": "data"}, data={"strain": saved_chunks(tiny, tmp_path), "psd": "configured"}
    )
    printed = execute(*run_command(config, outdir, "thresholds"))
    assert "assumes Gaussian noise" in printed
    for kind in ("aligned", "precessing"):
        simulated, recorded = (
            read_slides(own / "bbh" / kind / "background.hdf", "background") for own in (finished, outdir)
        )
        assert recorded[1]["recorded"]
        simulated, recorded = simulated[0], recorded[0]
        assert (recorded.ring.slides, recorded.years) == (simulated.ring.slides, simulated.years)
        one, other = simulated.events, recorded.events
        assert len(one) > 50
        assert len(other) == pytest.approx(len(one), rel=0.03)
        same = (
            (one.slide[:, None] == other.slide)
            & (np.abs(simulated.ring.position(one.time)[:, None] - recorded.ring.position(other.time)) < 1e-3)
            & (np.abs(one.ranking[:, None] - other.ranking) < 0.03)
        )
        assert same.any(axis=1).mean() > 0.95
