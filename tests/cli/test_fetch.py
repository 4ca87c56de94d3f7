"""`skymax fetch`, against a stand-in for GWOSC on loopback."""

import http.server
import json
import os
import re
import subprocess
import sys
import threading
from urllib.parse import parse_qs, urlencode, urlparse

import h5py
import numpy as np
import pytest

START, FILE_S, PAGE = 1_240_000_000, 8, 2
RUNS = [
    {"name": "early", "gps_start": START, "gps_end": START + 24, "detectors": ["H1", "L1"]},
    {"name": "late", "gps_start": START + 24, "gps_end": START + 48, "detectors": ["H1", "L1"]},
    {"name": "other", "gps_start": START + 900, "gps_end": START + 999, "detectors": ["V1"]},
]
STARTS = {"H1": [0, 8, 16, 24, 32, 40], "L1": [0, 32]}  # of the files, so L1 has a gap


class StandIn(http.server.BaseHTTPRequestHandler):
    """`server.faults` maps a part of a path to what goes wrong in each of its next requests."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        url = urlparse(self.path)
        query = {key: value for key, (value,) in parse_qs(url.query).items()}
        self.server.asked.append((url.path, self.headers.get("Range")))
        fault = next(
            (left.pop(0) for part, left in self.server.faults.items() if part in url.path and left), None
        )
        if isinstance(fault, int):
            return self.reply(fault, b"no", {"Retry-After": "0"})
        if fault == "html":
            return self.reply(200, b"<html>maintenance</html>")
        if url.path.startswith("/archive/"):
            return self.send_file(url.path.rpartition("/")[2], fault)
        rows, page = self.results(url.path, query), int(query.get("page", 1))
        more = f"{self.server.url}{url.path}?{urlencode(query | {'page': page + 1})}"
        content = {"results": rows[(page - 1) * PAGE : page * PAGE], "num_pages": -(-len(rows) // PAGE)}
        return self.reply(
            200, json.dumps(content | {"next": more if page * PAGE < len(rows) else None}).encode()
        )

    def results(self, path, query):
        if path == "/api/v2/runs":
            return RUNS
        flag = re.fullmatch(r"/api/v2/timelines/(..)_DATA/segments", path)
        detector, first, last = (
            flag[1] if flag else query["detector"],
            int(query["start"]),
            int(query["stop"]),
        )
        starts = [START + s for s in STARTS[detector] if first < START + s + FILE_S and START + s < last]
        if flag:
            return [{"start": start, "stop": start + FILE_S} for start in starts]
        (run,) = (run for run in RUNS if path == f"/api/v2/runs/{run['name']}/strain-files")
        starts = [start for start in starts if run["gps_start"] <= start < run["gps_end"]]
        return [{"hdf5_url": f"{self.server.url}/archive/{name_of(detector, start)}"} for start in starts]

    def send_file(self, name, fault):
        content = bytearray((self.server.files / name).read_bytes())
        if fault == "damaged":
            content[len(content) // 2] ^= 0xFF
        first = int(wanted[6:-1]) if (wanted := self.headers.get("Range")) and fault != "no ranges" else 0
        if first >= len(content):
            return self.reply(416, b"")
        sent = content[first : len(content) * 3 // 4] if fault == "cut" else content[first:]
        return self.reply(206 if first else 200, sent, {"Content-Length": len(content) - first})

    def reply(self, status, body, headers=None):
        self.send_response(status)
        for key, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body)


def name_of(detector, start):
    return f"{detector[0]}-{detector}_GWOSC_O3a_4KHZ_R1-{start}-{FILE_S}.hdf5"


@pytest.fixture
def server(tmp_path):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.url, server.files = f"http://127.0.0.1:{server.server_port}", tmp_path / "served"
        server.asked, server.faults = [], {}
        server.files.mkdir()
        for detector, start in ((name, START + s) for name in STARTS for s in STARTS[name]):
            with h5py.File(server.files / name_of(detector, start), "w") as file:
                samples = np.random.default_rng(start).normal(size=4096 * FILE_S)
                dataset = file.create_dataset("strain/Strain", data=samples, compression="gzip")
                dataset.attrs.update(Xstart=start, Xspacing=1 / 4096)
                file["meta/Detector"] = detector
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, folder, detectors="H1 L1", start=3, end=44):
    times = "--start", str(START + start), "--end", str(START + end)
    command = (
        sys.executable,
        "-m",
        "skymax",
        "fetch",
        "--detectors",
        *detectors.split(),
        *times,
        "--output",
        folder,
    )
    environment = os.environ | {
        "GWOSC_SERVER_URL": server.url,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr
    return done


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.hdf5")}


def test_it_follows_pages_runs_and_gaps_and_then_fetches_only_what_is_damaged(server, tmp_path):
    done = fetch(server, folder := tmp_path / "data")
    assert done.returncode == 0 and "41 s of H1, 13 s of L1" in done.stdout
    assert contents(folder) == contents(server.files)
    assert (np.loadtxt(folder / "L1.segments") - START).tolist() == [[3, 8], [32, 40]]
    (folder / name_of("L1", START)).write_bytes(contents(folder)[name_of("L1", START)][:-999])
    server.asked.clear()
    assert fetch(server, folder, "L1", 0, 5).returncode == 0
    assert fetch(server, folder).returncode == 0
    assert [path for path, _ in server.asked if "archive" in path] == [f"/archive/{name_of('L1', START)}"]
    assert contents(folder) == contents(server.files)
    assert (np.loadtxt(folder / "L1.segments") - START).tolist() == [[0, 8], [32, 40]]


def test_it_gets_over_passing_faults_and_resumes_a_cut_file(server, tmp_path):
    names = [name_of("H1", START + s) for s in STARTS["H1"]]
    faults = ["cut"], ["cut", "no ranges"], ["damaged"], ["html"], [503]
    server.faults = dict(zip(names, faults, strict=False)) | {"strain-files": [429, 503]}
    assert fetch(server, tmp_path / "data").returncode == 0
    assert contents(tmp_path / "data") == contents(server.files)
    first, second = (wanted for path, wanted in server.asked if names[0] in path)
    assert first is None and int(second[6:-1]) > 100_000


def test_a_file_that_keeps_failing_is_named_and_does_not_stop_the_others(server, tmp_path):
    server.faults = {(name := name_of("H1", START + 8)): ["damaged"] * 9}
    done = fetch(server, tmp_path / "data")
    assert done.returncode == 1 and f"{name}: cannot be downloaded: it is damaged" in done.stderr
    assert set(contents(server.files)) - set(contents(tmp_path / "data")) == {name}


@pytest.mark.parametrize(
    ("faults", "options", "message"),
    [
        ({"segments": [404]}, {}, "refused to give H1's segments"),
        ({"runs": ["html"]}, {}, "cannot be read"),
        ({"strain-files": [500] * 20}, {}, "kept failing"),
        ({}, {"detectors": "V1"}, "has no strain of V1"),
        ({}, {"start": 9, "end": 9}, "must be later"),
    ],
)
def test_errors_name_their_cause_and_leave_nothing(server, tmp_path, faults, options, message):
    server.faults = faults
    done = fetch(server, tmp_path / "data", **options)
    assert done.returncode == 1 and message in done.stderr
    assert not (tmp_path / "data").exists()
