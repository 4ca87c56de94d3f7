"""What a job asks for, and that it keeps to one core and shares the kernel cache."""

import json
import subprocess
import sys

import pytest
from workflow_helpers import environment, execute, planner_of

from skymax.formats.config import load_config, override
from skymax.pipeline.cost import Planner
from skymax.pipeline.pilot_cache import pilots
from skymax.pipeline.resources import light_rules, request, rule_resources

pytestmark = pytest.mark.slow

FILTER = {"space": "nsbh", "kind": "precessing", "part": "0", "first": "0", "last": "47"}
THREADS = """
import json, sys
from skymax.cli.main import main
assert main(sys.argv[1:]) == 0
import numba, threadpoolctl
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
print(json.dumps([numba.config.NUMBA_NUM_THREADS, *pools]))
"""
KERNEL = """
from skymax.kernels.compiling import kernel

@kernel
def triangle(n):
    return n * (n + 1) // 2
"""
CALL = """
import sys
from unittest import mock
import llvmlite.binding, numba
with mock.patch("llvmlite.binding.get_host_cpu_name", return_value=sys.argv[1]):
    from small import triangle
print(triangle(10), bool(triangle.stats.cache_hits))
"""


@pytest.fixture(scope="module")
def paper(tiny, finished):
    """The paper's jobs, with banks as large as a pilot of the tiny space gives for 100,000 such."""
    (pilot,) = pilots(load_config(tiny), finished).values()
    deep = {
        kind: [slab._replace(depth_rad=10**5 * slab.depth_rad, squeeze=slab.squeeze / 10**5) for slab in own]
        for kind, own in pilot.fillings.items()
    }
    config = load_config("paper")
    checks = [label for space in config.spaces.values() for label in space.cross_checks]
    pilot = pilot._replace(fillings=deep, fitting=dict.fromkeys(["", *checks], pilot.fitting[""]))
    return Planner(config, dict.fromkeys(config.spaces, pilot))


def test_every_request_covers_the_expected_cost_and_grows_on_retry(paper):
    for rule, wildcards in {(rule, tuple(own.items())) for rule, own in paper.jobs()}:
        expected = paper.cost(rule, dict(wildcards))
        first, third = (request(paper, rule, dict(wildcards), attempt) for attempt in (1, 3))
        assert first.seconds >= 3 * expected.seconds + 100
        assert first.memory_mb >= 2 * expected.memory_mb + 500
        assert list(third) == [3 * amount for amount in first]


def test_requests_follow_the_work_and_the_scales(paper):
    usual, brief = (request(paper, "filter", FILTER | {"last": last}, 1) for last in ("47", "3"))
    assert brief.seconds < usual.seconds / 2
    config = override(paper.config, {"cluster": {"memory_scale": 2, "time_scale": 3}})
    scaled = rule_resources(Planner(config, paper.pilots), "filter")
    assert scaled["mem_mb"](FILTER, 1) == pytest.approx(2 * usual.memory_mb, abs=2)
    assert scaled["runtime"](FILTER, 1) == pytest.approx(3 * usual.seconds / 60, abs=1)


def test_an_old_bank_sizes_its_users_but_not_its_successor(paper, finished):
    new, old = (
        [request(planner, rule, FILTER | {"space": "bbh"}, 1) for rule in ("fill_band", "filter")]
        for planner in (paper, Planner(paper.config, paper.pilots, finished))
    )
    assert old[0] == new[0]
    assert old[1].seconds < new[1].seconds


def test_only_small_bookkeeping_stays_on_the_login_node(tiny, finished):
    small = planner_of(tiny, finished)
    config = override(small.config, {"spaces": {"bbh": {"injections": {"count": 2_000_000}}}})
    assert {"bands", "sensitivity_maps"} <= set(light_rules(small))
    assert not {"filter", "fill_band", "fitting_factors"} & set(light_rules(small))
    assert "sensitivity_maps" not in light_rules(Planner(config, small.pilots))


def test_a_stage_keeps_to_one_thread_whatever_the_environment_says(tiny, tmp_path):
    place = ["place", "--config", tiny, "--space", "bbh", "--kind", "aligned", "--output", tmp_path / "b.hdf"]
    greedy = environment(OMP_NUM_THREADS=8, OPENBLAS_NUM_THREADS=8, MKL_NUM_THREADS=8, NUMBA_NUM_THREADS=8)
    counts = json.loads(execute(sys.executable, "-c", THREADS, *place, env=greedy).splitlines()[-1])
    assert len(counts) > 1
    assert set(counts) == {1}


@pytest.fixture
def call_kernel(tmp_path):
    """Starts a process that prints a small kernel's result, and whether it came from the cache."""
    (tmp_path / "install").mkdir()
    (tmp_path / "install" / "small.py").write_text(KERNEL)

    def start(cpu: str = "", **variables) -> subprocess.Popen:
        return subprocess.Popen(
            [sys.executable, "-B", "-c", CALL, cpu],
            cwd=tmp_path / "install",
            env=environment(**{"SKYMAX_CACHE": tmp_path / "cache"} | variables),
            stdout=subprocess.PIPE,
            text=True,
        )

    yield start
    assert [path.name for path in (tmp_path / "install").iterdir()] == ["small.py"]


def printed(process: subprocess.Popen) -> list[str]:
    return process.communicate()[0].split()


def test_simultaneous_first_compiles_leave_a_cache_for_that_cpu(call_kernel):
    assert [printed(process)[0] for process in [call_kernel() for _ in range(4)]] == ["55"] * 4
    assert printed(call_kernel()) == ["55", "True"]
    assert printed(call_kernel(cpu="another")) == ["55", "False"]


def test_an_unwritable_cache_falls_back_to_the_temporary_folder(call_kernel, tmp_path):
    # Permissions would not stop root. A file in the folder's place stops anyone.
    (tmp_path / "file").touch()
    variables = {"SKYMAX_CACHE": tmp_path / "file" / "cache", "TMPDIR": tmp_path}
    assert printed(call_kernel(**variables)) == ["55", "False"]
    assert printed(call_kernel(**variables)) == ["55", "True"]
