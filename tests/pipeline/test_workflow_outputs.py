"""Provenance, and names that would trip a shell or a browser. The shared run is full of those."""

import json
from html.parser import HTMLParser
from importlib.metadata import version

import h5py
import pytest
from workflow_helpers import HOSTILE_PSD, results

from skymax import __version__
from skymax.errors import InputError
from skymax.formats.config import load_config
from skymax.formats.provenance import FORMAT_VERSION

pytestmark = pytest.mark.slow

EXPECTED = {
    "format_version": FORMAT_VERSION,
    "skymax_version": __version__,
    "lal_version": version("lalsuite"),
    "seed": 1,
}


class Page(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.text, self.attributes = "", set()
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.text += data


def provenance(path) -> dict:
    if path.suffix == ".hdf":
        with h5py.File(path) as file:
            found = dict(file.attrs)
        return found | {
            "format_version": found["skymax_format_version"],
            "settings": json.loads(found["settings"]),
        }
    content = json.loads(path.read_text())
    return (content["bbh"] if path.name == "summary.json" else content)["provenance"]


def test_every_output_records_its_provenance(finished):
    # One file speaks for the report's figures and tables.
    names = [name for name in results(finished) if not name.startswith("report")] + ["report/provenance.json"]
    assert len(names) == 26
    for name in names:
        found = provenance(finished / name)
        assert {key: found[key] for key in EXPECTED} == EXPECTED, name
        assert found["settings"], name
    footer = f"skymax {__version__}, LALSuite {version('lalsuite')}, format {FORMAT_VERSION}, seed 1"
    assert footer in Page((finished / "report.html").read_text()).text


def test_no_name_reached_a_shell(tiny, finished):
    log = "".join(path.read_text() for path in (finished / ".snakemake" / "log").iterdir())
    commands = [line for line in log.splitlines() if " -m skymax " in line]
    assert len(commands) == 25
    assert not [command for command in commands if "pwned" in command]
    assert not list(tiny.parent.rglob("pwned"))


def test_the_report_shows_a_hostile_name_as_text(finished):
    page = Page((finished / "report.html").read_text())
    assert HOSTILE_PSD in page.text
    assert "onerror" not in page.attributes


@pytest.mark.parametrize("text", ["a; touch pwned", "$(id)", "a b", 'a"b', "<b>", "--help", "a\n", "../a"])
def test_words_that_do_reach_a_command_must_be_plain(changed, text):
    check = {"signal": "IMRPhenomPv2", "template": {"aligned": "IMRPhenomD"}}
    box = {"mass1": [20, 30], "mass2": [10, 20], "spin1": [0, 0.5], "spin2": [0, 0.5]}
    for sections in [
        {"spaces": {text: box}},
        {"spaces": {"bbh": {"cross_checks": {text: check}}}},
        *(
            {"cluster": {key: text}}
            for key in ("account", "partition", "accounting_group", "accounting_user")
        ),
    ]:
        with pytest.raises(InputError, match=r"should match pattern|invisible character"):
            load_config(changed(**sections))
