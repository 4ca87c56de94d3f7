"""Small GWF and gwpy-style HDF5 files. A channel is given by its name, as its samples and their rate (Hz)."""

from pathlib import Path

import h5py
import lal
import lalframe
import numpy as np

_LAL_TYPES = {"float64": "REAL8", "float32": "REAL4", "uint32": "UINT4", "int32": "INT4"}


def _frame(start, channels):
    duration = max(len(samples) / rate for samples, rate in channels.values())
    frame = lalframe.FrameNew(start, duration, "test", 0, 0, 0)
    for name, (samples, rate) in channels.items():
        kind = _LAL_TYPES[samples.dtype.name]
        series = getattr(lal, f"Create{kind}TimeSeries")(
            name, start, 0, 1 / rate, lal.DimensionlessUnit, len(samples)
        )
        series.data.data = samples
        getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
    return frame


def save_frames(path, frames):
    """One GWF file of several `frames`, each a GPS start and its channels."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for start, channels in frames:
        lalframe.FrameUFrameHWrite(file, _frame(start, channels))
    del file
    return Path(path)


def save_frame(path, start, channels):
    return save_frames(path, [(start, channels)])


def save_gwpy(path, start, channels, bits=None):
    """`bits` has the names of the bits of some channels. The attributes are those that gwpy 4.1 writes."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        for name, (samples, rate) in channels.items():
            file[name] = samples
            file[name].attrs.update(x0=float(start), dx=1 / rate, xunit="s", unit="", name=name, channel=name)
            if name in (bits or {}):
                file[name].attrs["bits"] = np.array(bits[name], h5py.string_dtype())
    return Path(path)
