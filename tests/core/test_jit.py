"""A kernel runs its own code, whatever other processes and versions have left in the cache."""

import errno
import os
import pickle
import runpy
import subprocess
import sys
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from scclustval._core import jit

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
    assert jit.awaits_compilation(scaled)
    scaled(1)
    assert not jit.awaits_compilation(start())
    monkeypatch.setattr(jit, "_build", lambda: "a later build")
    assert jit.awaits_compilation(start())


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
        earlier.setattr(jit, "_build", lambda: "an earlier build")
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


def test_a_kernel_runs_on_a_numba_without_the_private_option(start, monkeypatch):
    monkeypatch.setattr(jit, "CPUTargetOptions", object)
    scaled = start(factor=2)
    assert "_nrt" not in scaled.targetoptions
    assert scaled(4) == 8


def test_the_build_follows_helpers_and_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    build, seen = jit._build.__wrapped__, set()
    for step in (1, 2):
        (tmp_path / "helpers.py").write_text(f"@subroutine\ndef step(): return {step}")
        seen.add(build())
    monkeypatch.setattr(numba, "__version__", "0.0")
    assert len(seen | {build()}) == 3


def test_the_kernels_run_without_being_compiled():
    script = """
import numpy as np, anndata, scclustval as ccv
adata = anndata.AnnData(np.random.default_rng(0).normal(size=(50, 3)) + 20 * (np.arange(50)[:, None] < 25))
ccv.tl.assess(adata, n_jobs=1, n_subsamples=2, n_seeds=2, resolutions=[0.1, 1])
print(adata.uns["assess"]["n_clusters"])
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "2", done.stderr
