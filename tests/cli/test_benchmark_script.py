import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = [sys.executable, "-m", "scripts.benchmarks.run"]


def test_merging_replaces_only_the_parts_that_were_rerun(tmp_path):
    record = tmp_path / "record"
    record.write_text(json.dumps({"w1-sbank": "old", "w3-sbank": "old", "w3-stoch": "old"}))
    for part in ("w1-sbank", "w3-stoch"):
        (tmp_path / f"{part}.json").write_text('"new"')
    command = [*SCRIPT, "w3", "--merge", "--folder", tmp_path, "--record", record]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    assert json.loads(record.read_text()) == {"w1-sbank": "old", "w3-sbank": "old", "w3-stoch": "new"}
