"""`stand_in_schedd.py ADS ARGUMENT ...`: Snakemake and its real HTCondor plugin, without a schedd.

HTCondor's own submit code makes each job's ClassAd, which is added to the file ADS. The ad's command then
runs at once, in the ad's folder and with only the ad's environment, and the event log reports how it ended.
"""

import itertools
import json
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import htcondor2
from snakemake.cli import main

# Only the older bindings make ads without a schedd. They get a process of their own, apart from the newer.
MAKE_AD = """
import json, sys, htcondor
ad = next(iter(htcondor.Submit(json.load(sys.stdin)).jobs()))
values = {key: ad.eval(key) for key in ad.keys()}
print(json.dumps({key: v if type(v) in (int, str, bool) else str(ad[key]) for key, v in values.items()}))
"""
USAGE = "".join(
    f"\t\tUsr 0 00:00:00, Sys 0 00:00:00  -  {span} {place} Usage\n"
    for span in ("Run", "Total")
    for place in ("Remote", "Local")
)
ADS = Path(sys.argv[1])
CLUSTERS = itertools.count(1)


class Schedd:
    def submit(self, description):
        made = subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", MAKE_AD], input=json.dumps(dict(description)), text=True
        )
        ad, cluster = json.loads(made), next(CLUSTERS)
        variables = dict(word.split("=", 1) for word in shlex.split(ad["Environment"]))
        # Snakemake's plugins look for a scheduler whenever they load.
        variables |= {"SLURM_CONF": "/dev/null", "CONDOR_CONFIG": "ONLY_ENV"}
        words = shlex.split(ad["Arguments"]) if "Arguments" in ad else ad["Args"].split()
        with ADS.open("a") as file:
            print(json.dumps(ad | {"command": [ad["Cmd"], *words], "variables": variables}), file=file)
        status = subprocess.call([ad["Cmd"], *words], cwd=ad["Iwd"], env=variables)
        stamp = f"({cluster:03d}.000.000) {time.strftime('%Y-%m-%d %H:%M:%S')}"
        with Path(ad["UserLog"]).open("a") as log:
            log.write(f"005 {stamp} Job terminated.\n\t(1) Normal termination (return value {status})\n")
            log.write(f"{USAGE}...\n")
        return SimpleNamespace(cluster=lambda: cluster)


htcondor2.Schedd = Schedd
htcondor2.Submit.issue_credentials = lambda _: None
main(sys.argv[2:])
