"""Reading the channels of GWF frame files, for `formats.strain`.

`gwf_layout` lists the channels, and lalframe decodes their samples in a child process. On a damaged file the
frame library prints to stderr, and may crash or hang. A child process turns all three into one error.
Starting it takes longer than decoding a short frame, so one child serves all files.
"""

import atexit
import contextlib
import ctypes
import functools
import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.gwf_layout import FrameChannel, frame_channels
from skymax.formats.stored_series import StoredSeries

_TIMEOUT_S = 600  # for decoding one channel of one frame, after which the library is taken to have hung
_USUAL_VERSIONS = range(4, 9)  # of the GWF format; the lalframe of LALSuite 8.0 reads no others
# GWOSC's masks name their bits in their unit, as "0:DATA 1:CBC_CAT1".
_NAMED_BIT = re.compile(r"\b([0-9]{1,2}):(\w+)")


def gwf_series(path: str | Path) -> list[StoredSeries]:
    """List a GWF file's time series: one for each channel of each frame.

    Only the headers are read here. A series is decoded when it is first loaded, and then kept.
    """
    file = Path(path).absolute()
    status = file.stat()
    # The child keeps a file open between requests, so it must be told when the name has a new content.
    source: list[str | int] = [str(file), status.st_ino, status.st_ctime_ns]

    def series(channel: FrameChannel) -> StoredSeries:
        decoded = functools.cache(lambda: _DECODER.decode(path, source, channel))
        named = {int(bit): name for bit, name in _NAMED_BIT.findall(channel.unit)}
        bit_names = tuple(named.get(bit, "") for bit in range(max(named, default=-1) + 1))
        layout = (channel.start, channel.spacing, (channel.length,), np.dtype(channel.dtype))
        return StoredSeries(channel.name, *layout, lambda rows: decoded()[rows], bit_names)

    return list(map(series, frame_channels(path)))


class _Decoder:
    """The parent's handle on the child process that runs `_serve`. It is started on first use."""

    def __init__(self) -> None:
        self._forget()
        os.register_at_fork(after_in_child=self._forget)
        atexit.register(self._stop)

    def _forget(self) -> None:
        """Start with no child and a fresh lock. A forked process must not share those of its parent."""
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def decode(self, path: str | Path, source: list[str | int], channel: FrameChannel) -> np.ndarray:
        """Return the samples of one channel of one frame, or raise an InputError if the child fails on it.

        path: the file as the user named it, for messages
        source: its absolute path, inode and change time, by which the child knows whether it has the file
            open
        """
        limits.require_size(path, f"the channel {channel.name}", 8 * channel.length, limits.MAX_ARRAY_BYTES)
        samples, received = np.empty(channel.length, channel.dtype), 0
        request = json.dumps([source, channel.name, channel.frame_start, samples.nbytes])
        with self._lock:
            if self._child is None or self._child.poll() is not None:
                self._stop()
                command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
                self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            child = self._child
            assert child.stdin and child.stdout
            try:
                with contextlib.suppress(BrokenPipeError):
                    child.stdin.write(request.encode() + b"\n")
                    child.stdin.flush()
                    received = child.stdout.readinto(samples.view(np.uint8))  # type: ignore[attr-defined]
            finally:
                if received < samples.nbytes:  # also after Ctrl-C, which leaves half an answer in the pipe
                    self._stop()
        if received == samples.nbytes:
            return samples
        if child.returncode == -signal.SIGALRM:
            raise InputError(f"{path}: lalframe did not finish reading it in {_TIMEOUT_S} s")
        if channel.version not in _USUAL_VERSIONS:
            raise InputError(
                f"{path}: lalframe cannot read {channel.name}, perhaps as the file has "
                f"version {channel.version} of the GWF format; convert it to HDF5"
            )
        raise InputError(f"{path}: is a damaged GWF file: lalframe cannot read {channel.name}")

    def _stop(self) -> None:
        if self._child is not None:
            with contextlib.suppress(BrokenPipeError), self._child:
                self._child.kill()
            self._child = None


def _serve() -> None:
    """Run as the child process: decode one channel for each line of stdin, and write its bytes to stdout.

    A line is JSON: the `source` of `_Decoder.decode`, the channel's name, the frame's GPS start, and the
    number of bytes expected. Any failure ends the process, which the parent sees as a short answer.
    """
    import lalframe

    # Whatever the C library prints must not mix with the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # The descriptor starts as a dummy, so that the first request has one to close.
    opened, descriptor, frames = None, os.open(os.devnull, os.O_RDONLY), None
    for request in sys.stdin:
        source, name, frame_start, size = json.loads(request)
        # If the library hangs, the alarm kills this process.
        signal.alarm(_TIMEOUT_S)
        if source != opened:
            del frames
            os.close(descriptor)
            # The library splits a file name at its spaces, expands wildcards, and takes only UTF-8. So it is
            # given a file descriptor's name.
            opened, descriptor = source, os.open(source[0], os.O_RDONLY)
            frames = lalframe.FrameUFrFileOpen(f"/dev/fd/{descriptor}", "r")
            # The order in which the library numbers the frames need not be the file's.
            contents = lalframe.FrameUFrTOCRead(frames)
            numbers = range(lalframe.FrameUFrTOCQueryNFrame(contents))
            starts = np.array([sum(lalframe.FrameUFrTOCQueryGTimeModf(contents, n)) for n in numbers])
            del contents
        channel = lalframe.FrameUFrChanRead(frames, name, int(np.argmin(np.abs(starts - frame_start))))
        lalframe.FrameUFrChanVectorExpand(channel)
        if lalframe.FrameUFrChanVectorQueryNBytes(channel) != size:
            sys.exit(1)
        answers.write((ctypes.c_char * size).from_address(int(lalframe.FrameUFrChanVectorQueryData(channel))))
        answers.flush()
        del channel
        signal.alarm(0)


_DECODER = _Decoder()

if __name__ == "__main__":
    _serve()
