"""GWF frame files, read by lalframe in a process of its own.

On a damaged file the frame library prints to stderr, and may crash or hang. A child process turns all
three into one error.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.channels import choose_channel, owner
from skymax.physics.parameters import Array

_TIMEOUT_S = 600
_REFUSED = 3  # the child's exit status when its output is an error message
_HEADER_BYTES = 40
# One frame of a mask: its channel, its values, and their GPS start and spacing (s).
Mask = tuple[str, list[float], float, float]


def read_frames(
    path: str | Path, detector: str, channel: str | None
) -> tuple[Array, float, float, list[Mask]]:
    """Return the samples (NaN between frames), their GPS start and spacing (s), and GWOSC's masks."""
    _require_whole(path)
    command = [sys.executable, "-P", "-m", __name__, json.dumps([str(path), detector, channel])]
    try:
        child = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_S, check=False)
    except subprocess.TimeoutExpired as error:
        raise InputError(f"{path}: lalframe did not finish reading it in {_TIMEOUT_S} s") from error
    if child.returncode == _REFUSED:
        raise InputError(json.loads(child.stdout))
    if child.returncode != 0:
        raise InputError(f"{path}: is a damaged GWF file: lalframe cannot read it")
    header, _, body = child.stdout.partition(b"\n")
    start, spacing, masks = json.loads(header)
    return np.frombuffer(body).copy(), start, spacing, masks


def _require_whole(path: str | Path) -> None:
    """From version 6 on, a frame file is a chain of structures that each begin with their length."""
    size = Path(path).stat().st_size
    with Path(path).open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if len(header) == _HEADER_BYTES and header[5] < 6:
            return
        position = _HEADER_BYTES
        while position < size:
            file.seek(position)
            length = int.from_bytes(file.read(8), "little" if header[12:14] == b"\x34\x12" else "big")
            position += length if length >= 8 else size
    if position != size or size == _HEADER_BYTES:
        raise InputError(f"{path}: is a cut-off or damaged GWF file: it ends inside a structure")


def _channel_names(path: str) -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(path, "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{group}Name")(contents, index)
        for group in ("Adc", "Proc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{group}N")(contents))
    ]


def _read_here(path: str, detector: str, channel: str | None) -> tuple[Array, float, float]:
    import lal
    import lalframe

    location = str(Path(path).resolve())
    name = choose_channel(path, _channel_names(location), detector, channel)
    file = lalframe.FrFileOpenURL(location)
    frames = range(lalframe.FrFileQueryNFrame(file))
    count = sum(lalframe.FrFileQueryChanVectorLength(file, name, frame) for frame in frames)
    limits.require_size(path, f"the channel {name}", 8 * count, limits.MAX_ARRAY_BYTES)
    read = {
        lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
        lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
    }.get(lalframe.FrFileQueryChanType(file, name, 0))
    if read is None:
        raise InputError(f"{path}: the channel {name} does not hold floating-point strain")
    pieces = sorted((read(file, name, frame) for frame in frames), key=lambda piece: piece.epoch)
    start, spacing = pieces[0].epoch, pieces[0].deltaT
    if any(piece.deltaT != spacing for piece in pieces):
        raise InputError(f"{path}: the sample rate of {name} changes between frames")
    offsets = [round(float(piece.epoch - start) / spacing) for piece in pieces]
    length = max(offset + piece.data.length for offset, piece in zip(offsets, pieces, strict=True))
    limits.require_size(path, f"the channel {name} with its gaps", 8 * length, limits.MAX_ARRAY_BYTES)
    samples = np.full(length, np.nan)
    for offset, piece in zip(offsets, pieces, strict=True):
        samples[offset : offset + piece.data.length] = piece.data.data
    return samples, float(start), spacing


def _masks_here(path: str, detector: str) -> list[Mask]:
    """From channels such as H1:GWOSC-4KHZ_R1_DQMASK and H1:GWOSC-4KHZ_R1_INJMASK."""
    import lal
    import lalframe

    location = str(Path(path).resolve())
    found: list[Mask] = []
    file = lalframe.FrFileOpenURL(location)
    kinds = {
        lal.I4_TYPE_CODE: "INT4",
        lal.U4_TYPE_CODE: "UINT4",
        lal.S_TYPE_CODE: "REAL4",
        lal.D_TYPE_CODE: "REAL8",
    }
    for name in _channel_names(location):
        is_mask = owner(name) == detector and name.endswith(("DQMASK", "INJMASK"))
        if is_mask and (kind := kinds.get(lalframe.FrFileQueryChanType(file, name, 0))):
            for frame in range(lalframe.FrFileQueryNFrame(file)):
                mask = getattr(lalframe, f"FrFileRead{kind}TimeSeries")(file, name, frame)
                found.append((name, mask.data.data.tolist(), float(mask.epoch), mask.deltaT))
    return found


def _serve(request: str) -> int:
    """Write a line of JSON and then the samples as float64 to stdout, or else why the file is refused."""
    path, detector, channel = json.loads(request)
    # Whatever the C library prints must not mix with the answer.
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        try:
            samples, start, spacing = _read_here(path, detector, channel)
        except InputError as error:
            answer.write(json.dumps(str(error)).encode())
            return _REFUSED
        answer.write(json.dumps([start, spacing, _masks_here(path, detector)]).encode() + b"\n")
        answer.write(samples.data)
    return 0


if __name__ == "__main__":
    sys.exit(_serve(sys.argv[1]))
