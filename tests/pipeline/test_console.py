"""What the console says of a failed job that left no log."""

import shutil
from types import SimpleNamespace

import pytest

from skymax.pipeline.console import _error_lines


@pytest.mark.parametrize(("free_bytes", "cause"), [(100_000, "The disk is full"), (10**9, "lack of memory")])
def test_an_empty_log_is_blamed_on_the_disk_only_if_that_is_full(monkeypatch, free_bytes, cause):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_bytes))
    (line,) = _error_lines("")
    assert cause in line
    assert _error_lines("skymax report: error: no bank") == ["skymax report: error: no bank"]
