"""Trying waveform models in a child process, so that a crash or a hang in LAL becomes an ordinary error.

A run's checks try each configured model before any job starts, and `Model` tries any model that is not in the
registry. The child runs this module as a script, reads the trials as JSON, and answers with a line each.
"""

import functools
import json
import os
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np

from skymax.errors import InputError, SkymaxError
from skymax.physics.parameters import BINARY, Array, make_binaries

# The time allowed for all of a child's trials. The slowest models take a minute for a long waveform.
_TIMEOUT_S = 600


class TrialRun(NamedTuple):
    """One test of a waveform model. It passes if the model makes at least one of `binaries`.

    name: LAL's name for the model
    spin_order: twice the highest post-Newtonian order of the spin terms, or -1 for all
    f_lower, f_upper: the band in which the waveform is made, in Hz
    """

    name: str
    spin_order: int
    binaries: Array
    f_lower: float
    f_upper: float


def first_failure(trials: list[TrialRun]) -> tuple[int, str] | None:
    """Run the trials in a child process. Return the index and cause of the first to fail, or None."""
    if not trials:
        return None
    request = json.dumps([trial._replace(binaries=trial.binaries.tolist()) for trial in trials])
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=request.encode(), capture_output=True, timeout=_TIMEOUT_S, check=False,
        )  # fmt: skip
        answers, status = child.stdout, child.returncode
        # `ending` is used only if an answer is missing. A negative status is the signal that killed the
        # child.
        ending = f"crashes LAL ({signal.Signals(-status).name if status < 0 else f'exit status {status}'})"
        if status > 0 and b"Traceback" in child.stderr:  # Python failed, and not LAL
            ending = f"could not be tried: {child.stderr.decode(errors='replace').strip().splitlines()[-1]}"
    except subprocess.TimeoutExpired as error:
        answers, ending = error.stdout or b"", f"does not return from LAL in {_TIMEOUT_S} s"
    causes = [json.loads(line) for line in answers.splitlines()]
    # If answers are missing, the child died or hung in the first trial that has none.
    if len(causes) < len(trials):
        causes.append(f"the waveform model {trials[len(causes)].name} {ending}")
    return next(((index, cause) for index, cause in enumerate(causes) if cause), None)


@functools.cache
def _verdict(name: str) -> tuple[int, str] | None:
    """Try a model on four ordinary binaries, once in each process. The result is that of `first_failure`."""
    # The lists are the two masses. Their f_ref is 40 Hz, and the band is 40 to 512 Hz.
    examples = make_binaries([12.0, 8.0, 60.0, 1.6], [8.0, 2.0, 40.0, 1.4], 40.0, inclination=0.5)
    return first_failure([TrialRun(name, -1, examples, 40.0, 512.0)])


def require_runnable(name: str) -> None:
    """Raise an `InputError` if the model cannot make any of a few ordinary binaries on this machine."""
    if failure := _verdict(name):
        raise InputError(f"{failure[1]}; it may need data files that lalsuite does not ship (LAL_DATA_PATH)")


def _attempt(trial: TrialRun) -> str:
    """Run one trial in the child. Return "" if any binary is made, and otherwise why the first one failed."""
    from skymax.waveforms.from_lal import spectrum

    causes = []
    # JSON has turned the binaries into lists.
    for binary in np.array([tuple(row) for row in trial.binaries], BINARY):
        try:
            # Only success matters, so the frequency step can be as wide as 1 Hz.
            spectrum(trial.name, binary, 1.0, trial.f_lower, trial.f_upper, trial.spin_order)
        except SkymaxError as error:
            causes.append(str(error))
        else:
            return ""
    return causes[0]


def _serve() -> None:
    """Act as the child: for each trial on stdin, write a line with the cause of its failure, if any."""
    # The answers go to a copy of stdout, and stdout itself is sent to stderr, so that whatever LAL prints
    # cannot mix with them.
    with os.fdopen(os.dup(1), "w", buffering=1) as answers:
        os.dup2(2, 1)
        for trial in json.load(sys.stdin):
            print(json.dumps(_attempt(TrialRun(*trial))), file=answers)


if __name__ == "__main__":
    _serve()
