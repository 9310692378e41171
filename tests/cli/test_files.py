"""Sound files of every kind, the command's own output, and faults while writing."""

import gzip
import os
import shutil
import signal
import subprocess
import sys

import anndata as ad
import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.io import mmwrite

import scclustval as ccv
from scclustval._cli import outputs
from scclustval._cli.inputs import InputCells
from scclustval._core.files import LOCK, atomic_together, stamp
from tests.helpers import assert_same

pytestmark = pytest.mark.usefixtures("plain_report")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, limits or locks")


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr("scclustval._evidence.gathering._MOST_RUNS", [(0, 4)])


CELLS = ccv.datasets.simulate(120, 80, n_types=2, separation=3)


def written(path):
    CELLS.copy().write_h5ad(path)
    return path


def zstd(path):
    CELLS.copy().write_h5ad(path, compression=hdf5plugin.FILTERS["zstd"])


def linked(path):
    with h5py.File(written(path), "r+") as file:
        del file["X/data"]
        file["X/data"] = h5py.ExternalLink(written(path.with_name("part")).name, "X/data")


def virtual(path):
    with h5py.File(written(path), "r+") as file:
        layout = h5py.VirtualLayout(file["X/data"].shape, file["X/data"].dtype)
        layout[:] = h5py.VirtualSource(written(path.with_name("part")).name, "X/data", layout.shape)
        del file["X/data"]
        file.create_virtual_dataset("X/data", layout)


def slash_in_a_column(path):
    with h5py.File(written(path), "r+") as file:
        file.create_group("obs/CD4").move("/obs/type", "CD8")
        file["obs"].attrs["column-order"] = ["label", "CD4/CD8"]


def nested_attribute(path):
    CELLS.copy().write_zarr(path)
    zarr.open_group(path, mode="r+", **({} if zarr.__version__ < "3" else {"use_consolidated": False}))[
        "X"
    ].attrs["tool"] = {"name": "a"}
    zarr.consolidate_metadata(path)


def zipped(path, inside="."):
    adata = CELLS.copy()
    adata.uns["obs"] = adata.obs.copy()  # a second group of that name
    adata.write_zarr(path.parent / "packed" / inside)
    shutil.move(shutil.make_archive(str(path), "zip", path.parent / "packed"), path)


def parse(path):
    path.mkdir()
    mmwrite(path / "count_matrix.mtx", CELLS.X.astype(int))
    pd.DataFrame({"gene_id": CELLS.var_names, "gene_name": CELLS.var_names}).to_csv(
        path / "all_genes.csv", index=False
    )
    pd.DataFrame({"bc_wells": CELLS.obs_names, "sample": "a"}).to_csv(path / "cell_metadata.csv", index=False)


def with_stray_files(path):
    path.mkdir()
    mmwrite(path / "matrix.mtx", CELLS.X.T.astype(int))
    (path / "matrix.mtx.gz").write_bytes(gzip.compress((path / "matrix.mtx").read_bytes()))
    (path / "barcodes.tsv").write_text("\n".join(CELLS.obs_names))
    (path / "genes.tsv").write_text("\n".join(CELLS.var_names))
    for name in ("._matrix.mtx.gz", "matrix.mtx.gz.md5"):
        (path / name).touch()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    "write",
    [
        zstd,
        linked,
        virtual,
        slash_in_a_column,
        nested_attribute,
        zipped,
        lambda path: zipped(path, "a.zarr"),
        parse,
        with_stray_files,
    ],
)
def test_a_sound_file_is_read_and_copied_whole(assess, tmp_path, write):
    write(tmp_path / "in")
    status, printed, errors = assess(tmp_path / "in")
    assert (status, printed[:14]) == (0, "Use 2 clusters"), errors
    (tmp_path / "part").unlink(missing_ok=True)
    saved = ad.read_h5ad(tmp_path / "out" / "assessed.h5ad")
    assert_same(saved.X, CELLS.X)
    assert saved.obs_names.tolist() == CELLS.obs_names.tolist()


def take_from(path, place, source):
    with h5py.File(path, "r+") as file:
        attributes, layout = dict(file[place].attrs), h5py.VirtualLayout(file[place].shape, file[place].dtype)
        layout[:] = h5py.VirtualSource(source, place, layout.shape)
        del file[place]
        file.create_virtual_dataset(place, layout).attrs.update(attributes)


@pytest.mark.parametrize("place", ["X/data", "obs/label/codes"])
@pytest.mark.parametrize("loss", ["file", "file of a file", "dataset"])
def test_a_virtual_dataset_without_its_source_is_refused(assess, tmp_path, place, loss):
    take_from(written(tmp_path / "in"), place, "part")
    if loss == "file of a file":
        take_from(written(tmp_path / "part"), place, "other part")
    elif loss == "dataset":
        h5py.File(tmp_path / "part", "w").close()
    status, _, errors = assess(tmp_path / "in")
    assert (status, "part, which is missing" in errors) == (1, True)


@posix
def test_a_locked_file_is_called_locked(assess, tmp_path):
    import fcntl

    with written(tmp_path / "in").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "is locked" in assess(tmp_path / "in")[2]


def test_colours_from_r_do_not_stop_a_plot():
    adata = ccv.tl.audit(CELLS, "label", n_subsamples=2, copy=True)
    adata.uns["label_colors"] = ["grey80", "dodgerblue2"]
    assert ccv.pl.audit(adata, show=False).axes


@pytest.mark.parametrize("error", [ValueError, KeyError, EOFError, ZeroDivisionError])
def test_an_internal_error_is_not_blamed_on_the_input(assess, tmp_path, monkeypatch, error):
    def broken(*_, **__):
        raise error("slip")

    monkeypatch.setattr("scclustval._evidence.gathering.sweep_subsamples", broken)
    status, _, errors = assess(written(tmp_path / "in"))
    assert (status, "Internal error" in errors, "Traceback" in errors) == (4, True, False)
    assert "in broken" in assess(tmp_path / "in", "--debug")[2]


def test_its_own_output_can_be_the_input(assess, tmp_path):
    assess(written(tmp_path / "in"), "--groupby", "label")
    adata = ad.read_h5ad(tmp_path / "out" / "assessed.h5ad")
    adata.obs["assess_labels"] = pd.Categorical(np.random.default_rng(0).choice(list("abc"), 120))
    edited = tmp_path / "edited.h5ad"
    adata.write_h5ad(edited)
    assert assess(edited, "--groupby", "assess_labels", "--gate", "audit", "--use-rep", "assess_pca")[0] == 3
    assert assess(edited, "--truth", "assess_labels", "--gate", "jscore", "--fail-below", 0.9)[0] == 3
    assert (
        pd.read_csv(tmp_path / "out" / "cells.csv")["assess_labels_input"].tolist()
        == adata.obs["assess_labels"].tolist()
    )
    assert assess(edited, "--groupby", "audit_labels", "--qc", "hplus", "--neighbors-key", "assess")[0] == 0
    assert assess(edited, "--restrict-to", "assess_fine=0")[0] == 0


def test_the_counts_can_be_named_without_losing_the_graph(assess, tmp_path):
    adata = CELLS.copy()
    adata.layers["umis"], adata.obsm["X_harmony"] = adata.X, np.random.default_rng(0).normal(size=(120, 5))
    ccv.pp.graph(adata, use_rep="X_harmony")
    adata.write_h5ad(tmp_path / "in")
    for option, coordinates in (("--counts-layer", 'obsm["X_harmony"]'), ("--layer", "a new PCA")):
        printed = assess(tmp_path / "in", option, "umis")[1]
        assert (coordinates in printed, 'Genes from layers["umis"]' in printed) == (True, True)


def test_a_skipped_audit_is_announced(assess, tmp_path):
    adata = CELLS.copy()
    adata.obs["pairs"] = np.arange(120) % 70
    adata.write_h5ad(tmp_path / "in")
    assert "The audit was skipped" in assess(tmp_path / "in", "--groupby", "pairs", "--resolution", 1)[2]


WITHOUT_BYTECODE = [sys.executable, "-B"]  # a limit on the size of files would cut the libraries' .pyc short


FILL_THE_DISK = """
import resource, sys
from pathlib import Path
import anndata as ad, numpy as np, pandas as pd
from scclustval._cli.outputs import write_cells
from scclustval._cli.inputs import open_cells

texts = {f"text{column}": [f"{'cell' * 9}{row}" for row in range(2000)] for column in range(20)}
ad.AnnData(np.ones((2000, 200)), obs=pd.DataFrame(texts).rename(index=str)).write_h5ad("in.h5ad")
for limit in range(Path("in.h5ad").stat().st_size - 100_000, 0, -450_000)[:12]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    with open_cells(Path("in.h5ad")) as cells:
        try:
            write_cells(cells, Path("out.h5ad"))
        except OSError as error:
            print(error.strerror)
"""


@posix
def test_a_disk_that_fills_gets_one_line(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    script = f"{limit}; from scclustval._cli import main; main()"
    arguments = ["assess", written(tmp_path / "in"), "-o", tmp_path / "out", "-q", "--embedding", "none"]
    done = subprocess.run([*WITHOUT_BYTECODE, "-c", script, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), list((tmp_path / "out").iterdir())) == (1, 1, [])


@posix
def test_a_disk_may_fill_at_any_point(tmp_path):
    done = subprocess.run(
        [*WITHOUT_BYTECODE, "-c", FILL_THE_DISK], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "File too large\n" * 12)


@posix
def test_sigterm_while_writing_leaves_nothing(assess, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "write_cells", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    assert assess(written(tmp_path / "in"))[0] == 143
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize("n_moves", [1, 2, 3, 4, 5])
def test_ctrl_c_just_after_a_move_leaves_the_old_files(tmp_path, monkeypatch, n_moves):
    paths, moves, replace = [tmp_path / "a.csv", tmp_path / "b.csv"], [], type(tmp_path).replace
    for path in paths:
        path.write_text("old")

    def interrupted(source, target):
        moves.append(replace(source, target))
        if len(moves) == n_moves:
            raise KeyboardInterrupt

    def write():
        with atomic_together(tmp_path, {path.name: stamp(path) for path in paths}) as unfinished:
            for path in paths:
                (unfinished / path.name).write_text("new")

    monkeypatch.setattr(type(tmp_path), "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert ([path.read_text() for path in paths], (tmp_path / LOCK).exists()) == (["old", "old"], False)


def test_nullable_strings_are_written_by_default(tmp_path):
    adata = CELLS.copy()
    adata.obs["note"] = pd.array([None, *adata.obs_names[1:]], dtype="string")
    outputs.write_cells(InputCells(adata), tmp_path / "out.h5ad")
    assert ad.read_h5ad(tmp_path / "out.h5ad").obs["note"].isna().sum() == 1


def test_the_users_setting_for_nullable_strings_holds(tmp_path, monkeypatch):
    monkeypatch.setenv("ANNDATA_ALLOW_WRITE_NULLABLE_STRINGS", "0")
    with ad.settings.override(allow_write_nullable_strings=False):  # as anndata reads it at its import
        outputs.write_cells(InputCells(CELLS.copy()), tmp_path / "out.h5ad")
    with h5py.File(tmp_path / "out.h5ad") as file:
        assert file["obs/_index"].attrs["encoding-type"] == "string-array"
