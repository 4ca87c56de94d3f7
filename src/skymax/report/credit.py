"""What a report says of the code that made it, and of what to cite."""

import contextlib
import functools
import json
import subprocess
from importlib import metadata

from skymax.formats.package_files import ROOT

PAPER = "Harry, Privitera, Bohé & Buonanno 2016, Phys. Rev. D 94, 024012 (arXiv:1603.02444), for the method"
LALSUITE = "LALSuite (doi:10.7935/GT1W-FZ16), and the papers of the waveform models that the settings name"
P_ASTRO = "Farr, Gair, Mandel & Cutler 2015, Phys. Rev. D 91, 023005 (arXiv:1302.5341), for p_astro"
GWOSC = (
    "the Gravitational Wave Open Science Center (gwosc.org/acknowledgement), if you used its data or names"
)
BAYESTAR = "Singer & Price 2016, Phys. Rev. D 93, 024013 (arXiv:1508.03634), for the sky maps"


@functools.cache
def commit() -> str | None:
    """Return the git commit of this skymax, with "-dirty" if it has been changed, or None if unknown."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if (ROOT / ".git").exists():
            describe = [
                "git",
                "-C",
                str(ROOT),
                "describe",
                "--always",
                "--dirty",
                "--abbrev=40",
                "--exclude=*",
            ]
            return subprocess.run(
                describe, capture_output=True, text=True, check=True, timeout=20
            ).stdout.strip()
    # pip notes the commit of what it installs from a repository's URL.
    with contextlib.suppress(metadata.PackageNotFoundError, ValueError, LookupError):
        return json.loads(metadata.distribution("skymax").read_text("direct_url.json") or "")["vcs_info"][
            "commit_id"
        ]
    return None
