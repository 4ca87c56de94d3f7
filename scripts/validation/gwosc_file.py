"""Writing simulated strain in the layout of GWOSC's HDF5 files, for `skymax search` to read."""

from pathlib import Path

import h5py
import numpy as np

from skymax.physics.parameters import Array


def write_strain(folder: Path, detector: str, start: float, samples: Array, rate: float) -> None:
    """Write one detector's `samples`, at `rate` (Hz) from the GPS time `start`, as a file in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    name = f"{detector[0]}-{detector}_MOCK-{start:.0f}-{len(samples) / rate:.0f}.hdf5"
    with h5py.File(folder / name, "w") as file:
        file["strain/Strain"], file["meta/Detector"] = samples.astype(np.float32), detector
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / rate)
