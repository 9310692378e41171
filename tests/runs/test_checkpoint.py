import pickle
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import scclustval as ccv
from tests.helpers import assert_same, contents


@contextmanager
def runs_done(folder):
    """List the files that a block writes. Each run that is really computed is saved."""

    def versions():
        return {(path, path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("*/res*.npz")}

    before, written = versions(), []
    yield written
    written.extend(sorted(path for path, *_ in versions() - before))


def sweep(adata, **options):
    return contents(ccv.tl.seed_stability(adata, **({"resolution": 2, "n_seeds": 6} | options), copy=True))


def test_more_seeds_reuse_the_earlier_ones(pbmc, tmp_path):
    expected = sweep(pbmc)
    sweep(pbmc, n_seeds=2, random_state=3, checkpoint=tmp_path)
    with runs_done(tmp_path) as done:
        assert_same(sweep(pbmc, checkpoint=tmp_path), expected)
    assert [path.stem.split("-")[1] for path in done] == ["seed0", "seed1", "seed2", "seed5"]


def test_another_graph_or_method_reuses_nothing(pbmc, tmp_path):
    with runs_done(tmp_path) as done:
        sweep(pbmc, checkpoint=tmp_path)
        sweep(pbmc, checkpoint=tmp_path, n_iterations=3)
        pbmc.obsp["connectivities"].data[0] *= 0.5
        sweep(pbmc, checkpoint=tmp_path)
    assert len(done) == 18


def test_damaged_and_foreign_files_are_never_trusted(pbmc, tmp_path):
    expected = sweep(pbmc, checkpoint=tmp_path)
    truncated, swapped, edited, pickled, empty, intact = sorted(tmp_path.glob("*/*.npz"))
    truncated.write_bytes(truncated.read_bytes()[:300])
    shutil.copy(intact, swapped)
    with np.load(edited) as saved:
        fields = dict(saved)
    np.savez(edited, **fields | {"labels": fields["labels"][::-1]})
    pickled.write_bytes(pickle.dumps(fields))
    empty.write_bytes(b"")
    with runs_done(tmp_path) as done, pytest.warns(UserWarning, match="damaged"):
        assert_same(sweep(pbmc, checkpoint=tmp_path), expected)
    assert len(done) == 5


def test_assess_resumes_its_subsamples_too(pbmc, tmp_path):
    expected = ccv.tl.assess(pbmc, n_subsamples=4, checkpoint=tmp_path, copy=True)
    for path in (lost := sorted(tmp_path.glob("*/*.npz"))[::7]):
        path.unlink()
    with runs_done(tmp_path) as done:
        resumed = ccv.tl.assess(pbmc, n_subsamples=4, checkpoint=tmp_path, copy=True)
    assert_same(contents(resumed), contents(expected))
    assert_same(contents(resumed), contents(ccv.tl.assess(pbmc, n_subsamples=4, copy=True)))
    assert done == lost


def test_resumes_after_kill(pbmc, tmp_path):
    script = "import sys, scanpy, scclustval; scclustval.tl.seed_stability("
    script += "scanpy.datasets.pbmc68k_reduced(), resolution=2, n_seeds=50_000, checkpoint=sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as process:
        while process.poll() is None and len(list(tmp_path.glob("*/res*.npz"))) < 10:
            time.sleep(0.01)
        process.kill()
    n_saved = len(list(tmp_path.glob("*/res*.npz")))
    with runs_done(tmp_path) as done:
        resumed = sweep(pbmc, n_seeds=n_saved + 5, checkpoint=tmp_path)
    assert (n_saved >= 10, len(done)) == (True, 5)
    assert_same(resumed, sweep(pbmc, n_seeds=n_saved + 5))


def test_a_callable_cannot_be_checkpointed(planted, tmp_path):
    with pytest.raises(ValueError, match="callable"):
        sweep(planted, algorithm=lambda *_: range(130), checkpoint=tmp_path)
