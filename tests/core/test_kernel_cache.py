"""A kernel runs its own code, whatever other processes and versions have left in the cache."""

import errno
import pickle
import runpy
import sys
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from scclustval._core import jit as kernel_cache

SOURCE = """
from scclustval._core.jit import kernel

@kernel
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Define the kernel anew, as a process that starts would. A factor rewrites its source first."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "scaling", ModuleType("scaling"))

    def define(factor=None):
        if factor:
            (tmp_path / "scaling.py").write_text(SOURCE.format(factor=factor))
        return runpy.run_path(str(tmp_path / "scaling.py"), run_name="scaling")["scaled"]

    return define


def test_an_entry_is_reused(start):
    start(factor=2)(1)
    scaled = start()
    assert scaled(3) == 6
    assert scaled.stats.cache_hits


def test_a_kernel_awaits_compilation_until_this_build_has_an_entry(start, monkeypatch):
    scaled = start(factor=2)
    assert kernel_cache.awaits_compilation(scaled)
    scaled(1)
    assert not kernel_cache.awaits_compilation(start())
    monkeypatch.setattr(kernel_cache, "_build", lambda: "a later build")
    assert kernel_cache.awaits_compilation(start())


def test_code_for_other_types_is_replaced(start, tmp_path):
    scaled = start(factor=2)
    scaled(1), scaled(1.0)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert start()(1.25) == 2.5
    scaled = start()
    assert scaled(1.25) == 2.5
    assert scaled.stats.cache_hits


def test_code_of_another_build_under_a_fresh_index_is_not_run(start, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(kernel_cache, "_build", lambda: "an earlier build")
        start(factor=2)(1)
    (entry,) = tmp_path.rglob("*.nbc")
    stale = entry.read_bytes()
    start(factor=30)(1)
    entry.write_bytes(stale)
    assert start()(1) == 30


@pytest.mark.parametrize("content", [b"", b"cno_such_module\nname\n.", pickle.dumps(("code", "unlabelled"))])
def test_an_unreadable_entry_is_compiled_again(start, tmp_path, content):
    start(factor=2)(1)
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(content)
    assert start()(4) == 8


def test_a_damaged_index_is_replaced(start, tmp_path):
    start(factor=2)(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert start()(4) == 8
    assert (scaled := start())(4) == 8
    assert scaled.stats.cache_hits


def test_a_full_disk_does_not_stop_a_kernel(start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", refuse)
    assert start(factor=2)(4) == 8


def test_the_build_follows_helpers_and_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    build, seen = kernel_cache._build.__wrapped__, set()
    for step in (1, 2):
        (tmp_path / "helpers.py").write_text(f"@subroutine\ndef step(): return {step}")
        seen.add(build())
    monkeypatch.setattr(numba, "__version__", "0.0")
    assert len(seen | {build()}) == 3
