import gzip
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

import scclustval as ccv
from benchmarks.structureless import structureless
from scclustval._cli import main
from scclustval._core.files import atomic_together, stamp
from tests.helpers import assert_same, batched, same_partition

DATA = Path(__file__).parents[2] / "data"
EXAMPLE, CLUSTERS, TYPES = DATA / "example.h5ad", DATA / "example_clusters.csv", DATA / "example_types.tsv"
OUTPUTS = [
    "assessed.h5ad",
    "boundaries.csv",
    "cells.csv",
    "clusters.csv",
    "markers.csv",
    "report.html",
    "scclustval_mqc.json",
    "summary.json",
]


def summary(tmp_path):
    return json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))


def test_an_audit_finds_the_random_split(assess, tmp_path):
    status, printed, errors = assess(EXAMPLE, "--labels", CLUSTERS, "--truth", "label", "--embedding", "auto")
    assert (status, errors) == (0, "")
    assert printed.startswith("Merge 2 clusters")
    assert "The recommended clusters, for comparison:\nUse 4 clusters." in printed
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == OUTPUTS
    scores = summary(tmp_path)
    assert scores["truth"]["jscore"] > 0.98 > scores["truth"]["groupby_jscore"]
    assert [row["cluster"] for row in scores["groupby"]["clusters"] if row["verdict"] != "stable"] == [
        "0",
        "4",
    ]
    assert [row["cluster"] for row in scores["audit"]["clusters"] if row["faults"]] == ["0", "4"]
    assert (scores["clustering"], scores["status"]) == ("cluster", "warn")
    assert [(row["code"], row["clusters"]) for row in scores["problems"]] == [("merge", "0, 4")]
    assert printed.startswith(scores["verdict"])
    assert f"<h1>{scores['problems'][0]['text']}" in (tmp_path / "out" / "report.html").read_text("utf-8")
    written, cells = (
        ad.read_h5ad(tmp_path / "out" / "assessed.h5ad"),
        pd.read_csv(tmp_path / "out" / "cells.csv", index_col=0),
    )
    assert (written.X != ad.read_h5ad(EXAMPLE).X).nnz == 0
    assert "X_tsne" in written.obsm
    assert cells["cluster"].equals(pd.read_csv(CLUSTERS, index_col=0)["cluster"].reindex(written.obs_names))


@pytest.mark.usefixtures("plain_report")
def test_the_tables_name_each_levels_own_clusters(assess, tmp_path):
    ccv.datasets.simulate(500, 300, n_types=2, n_subtypes=3, separation=2).write_h5ad(
        source := tmp_path / "in.h5ad"
    )
    assert assess(source, "--groupby", "label")[0] == 0
    cells, clusters, boundaries, markers = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv", dtype=str)
        for name in ("cells", "clusters", "boundaries", "markers")
    )
    assert set(clusters["clustering"]) == {"label", "assess_coarse", "assess_labels", "assess_fine"}
    for column, rows in clusters.groupby("clustering"):
        assert (
            rows.set_index("cluster")["n_cells"].astype(int).to_dict()
            == cells[column].value_counts().to_dict()
        )
        assert set(markers["cluster"][markers["clustering"] == column]) == set(rows["cluster"])
    is_of_audit = boundaries["clustering"] == "label"
    assert set(boundaries["between"][is_of_audit]) == {"neighbours"}
    assert set(boundaries["between"][~is_of_audit]) == {"branches"}
    forks = boundaries.query("clustering == 'assess_fine'")
    assert len(forks) == cells["assess_fine"].nunique() - 1 >= 3
    first_split = cells["assess_fine"].isin(forks["a"].iloc[0].split("+"))
    assert same_partition(
        first_split, ccv.get.clustering(ad.read_h5ad(tmp_path / "out" / "assessed.h5ad"), 2)
    )


def test_subclusters_of_a_label_file_on_raw_counts(assess, tmp_path):
    adata = ccv.datasets.simulate(400, 300, n_types=3, separation=2)
    adata.write_h5ad(source := tmp_path / "in.h5ad")
    broad = adata.obs["label"].astype(str).replace({"type0": "T=cell", "type1": "T=cell"})
    broad.rename("broad").to_csv(labels := tmp_path / "labels.csv")
    status, printed, _ = assess(source, "--labels", labels, "--restrict-to", "broad=T=cell")
    assert (status, printed.split(".")[0]) == (0, 'Use 2 clusters within "T=cell"')
    subclusters = pd.read_csv(tmp_path / "out" / "cells.csv")["assess_labels"]
    assert set(subclusters) == {"T=cell,0", "T=cell,1", "type2"}
    assert ccv.metrics.jscore(adata.obs["label"].to_numpy(), subclusters.to_numpy()) > 0.98
    assert assess(source, "--restrict-to", "label")[0] == 2
    assert assess(source, "--restrict-to", "label=type0", "--restrict-to", "other=a")[0] == 2


def write_10x_folder(adata, path, zipped, kind="Gene Expression"):
    path.mkdir()
    mmwrite(path / "matrix.mtx", adata.X.T.astype(int))
    (path / "barcodes.tsv").write_text("\n".join(adata.obs_names))
    genes = (f"id{gene}\t{gene}" + f"\t{kind}" * zipped for gene in adata.var_names)
    (path / ("features.tsv" if zipped else "genes.tsv")).write_text("\n".join(genes))
    for file in list(path.iterdir()) * zipped:
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()


def write_10x_h5(adata, path, kind="Gene Expression"):
    names = adata.var_names.to_numpy(dtype="S")
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"matrix/{name}"] = getattr(adata.X, name).astype(np.int32)
        file["matrix/shape"], file["matrix/barcodes"] = adata.shape[::-1], adata.obs_names.to_numpy(dtype="S")
        file["matrix/features/id"] = file["matrix/features/name"] = names
        file["matrix/features/feature_type"] = np.full(len(names), kind.encode())
        file["matrix/features/genome"] = np.full(len(names), b"none")


@pytest.mark.parametrize(
    "write",
    [
        ad.AnnData.write_zarr,
        write_10x_h5,
        lambda *a: write_10x_folder(*a, True),
        lambda *a: write_10x_folder(*a, False),
    ],
    ids=["zarr", "10x h5", "10x folder", "old 10x folder"],
)
@pytest.mark.usefixtures("plain_report")
def test_every_format_is_read(assess, tmp_path, write):
    write(ad.read_h5ad(EXAMPLE), tmp_path / "input")
    assert assess(tmp_path / "input", "--labels", TYPES, "--truth", "label")[0] == 0
    assert summary(tmp_path)["truth"]["jscore"] > 0.98


@pytest.mark.parametrize(
    ("entries", "advice"),
    [
        (["matrix", "col_attrs/CellID"], "loom file. Convert it"),
        (["mod/rna/obs", "obs/index"], "MuData"),
        (["assays/RNA"], "SeuratDisk::Convert"),
        (["hg19/barcodes", "mm10/barcodes"], 'genome="hg19"'),
        (["weights"], "HDF5 file of a kind that is not read"),
    ],
)
def test_a_sound_file_of_another_kind_is_named(assess, tmp_path, entries, advice):
    with h5py.File(tmp_path / "input.h5", "w") as file:
        file.update(dict.fromkeys(entries, np.ones(3)))
    status, _, errors = assess(tmp_path / "input.h5")
    assert (status, advice in errors, "damaged" in errors) == (1, True, False)


@pytest.mark.parametrize(
    "write", [write_10x_h5, lambda adata, path, kind: write_10x_folder(adata, path, True, kind)]
)
def test_10x_output_without_genes_says_what_it_holds(assess, tmp_path, write):
    write(ad.read_h5ad(EXAMPLE), tmp_path / "input", "Antibody Capture")
    status, _, errors = assess(tmp_path / "input")
    assert (status, "no gene expression, only Antibody Capture" in errors) == (1, True)


def test_a_truncated_file_is_called_damaged(assess, tmp_path):
    (tmp_path / "cut.h5ad").write_bytes(EXAMPLE.read_bytes()[:20_000])
    assert "damaged" in assess(tmp_path / "cut.h5ad")[2]


@pytest.mark.parametrize("is_legacy", [False, True])
def test_a_seuratdisk_file_runs_to_the_end(assess, tmp_path, is_legacy):
    adata = ad.read_h5ad(EXAMPLE)
    adata.raw = adata.copy()
    adata.write_h5ad(tmp_path / "in.h5ad")
    with h5py.File(tmp_path / "in.h5ad", "r+") as file:
        del file["raw/var"]
        file["raw/var/_index"] = adata.var_names.to_numpy(dtype="S")
        file["raw/var"].attrs["_index"] = "_index"
        for group in ["raw", "/"][: 1 + is_legacy]:
            file[group].attrs.clear()
    assert assess(tmp_path / "in.h5ad")[0] == 0
    assert list(ad.read_h5ad(tmp_path / "out" / "assessed.h5ad").raw.var_names) == list(adata.var_names)


@pytest.mark.parametrize("write", [ad.AnnData.write_h5ad, ad.AnnData.write_zarr])
@pytest.mark.usefixtures("plain_report")
def test_the_output_equals_what_write_h5ad_gives_though_x_is_never_loaded(
    assess, tmp_path, write, monkeypatch
):
    adata = ad.read_h5ad(EXAMPLE)
    adata.raw, adata.varm["loadings"] = adata.copy(), np.ones((200, 2))
    adata.layers["dense"], adata.layers["by gene"] = adata.X.toarray(), adata.X.tocsc()
    write(adata, tmp_path / "in")
    monkeypatch.setattr(ad.abc.CSRDataset, "to_memory", None)
    monkeypatch.setattr("scclustval._cli.outputs._VALUES_PER_BLOCK", 1000)
    assert assess(tmp_path / "in")[0] == 0
    ccv.tl.assess(adata, n_subsamples=6)
    ccv.tl.audit(adata, "assess_labels", neighbors_key="assess", n_subsamples=6)
    adata.write_h5ad(tmp_path / "expected.h5ad")
    actual, expected = {}, {}
    for path, items in ((tmp_path / "out" / "assessed.h5ad", actual), (tmp_path / "expected.h5ad", expected)):
        with h5py.File(path) as file:
            for name in hdf5_names(file):
                items[name] = {"attrs": dict(file[name].attrs)}
                items[name]["values"] = (
                    file[name][()] if getattr(file[name], "shape", None) is not None else 0
                )
    assert_same(actual, expected, atol=1e-5)


@pytest.mark.usefixtures("plain_report")
def test_the_input_is_checked_once_and_the_audit_shares_the_runs_of_the_tree(assess, tmp_path, caplog):
    with caplog.at_level("DEBUG", "scclustval"):
        assert assess(EXAMPLE, "--labels", CLUSTERS)[0] == 0
    assert "audit" in summary(tmp_path)
    for step in ("checking the input", "subsamples"):
        assert sum(message.startswith(f"{step} took") for message in caplog.messages) == 1


def hdf5_names(file):
    names = ["/"]
    file.visit(names.append)
    return names


@pytest.mark.usefixtures("plain_report")
def test_data_that_cannot_be_saved_is_blamed_on_the_input(assess, tmp_path, monkeypatch):
    monkeypatch.setattr(ad.io, "write_elem", mock.Mock(side_effect=TypeError("no method for this type")))
    status, _, errors = assess(EXAMPLE)
    assert (status, "could not be saved" in errors, list((tmp_path / "out").iterdir())) == (1, True, [])


@pytest.mark.parametrize("locked", OUTPUTS)
def test_an_output_that_windows_holds_open_leaves_all_the_old_results(tmp_path, monkeypatch, locked):
    paths, replace = [tmp_path / name for name in OUTPUTS], Path.replace
    for path in paths:
        path.write_text("old")

    def refuse(source, target):
        if locked in (source.name, target.name):
            raise PermissionError("The process cannot access the file")
        return replace(source, target)

    def write():
        with atomic_together(tmp_path, {path.name: stamp(path) for path in paths}) as unfinished:
            for name in OUTPUTS:
                (unfinished / name).write_text("new")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(ValueError, match="cannot access the file"):
        write()
    assert {path.read_text() for path in paths} == {"old"}
    assert [path.read_text() for path in tmp_path.glob("results_*/*")] == ["new"] * len(OUTPUTS)


@pytest.mark.usefixtures("plain_report")
def test_a_narrow_code_page_and_the_names_of_options(tmp_path, monkeypatch):
    adata = batched()
    adata.obsm["X_γ_harmony"] = adata.X
    adata.write_h5ad(tmp_path / "in.h5ad")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    with pytest.raises(SystemExit, match="0"):
        main(["assess", str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "γδ"), "-q", "--embedding", "none"])
    assert b'pass --use-rep "X_\\u03b3_harmony"' in sys.stderr.buffer.getvalue()


@pytest.mark.usefixtures("plain_report")
@pytest.mark.parametrize(
    ("gate", "exit_status"),
    [("status", 3), ("ecc --fail-below 0", 3), ("audit --fail-below 0", 3), ("jscore --fail-below 0", 0)],
)
def test_samples_that_need_integrating_fail_the_gates_whatever_the_score(assess, tmp_path, gate, exit_status):
    batched(n_cells=300).write_h5ad(tmp_path / "in.h5ad")
    options = ["--batch", "batch", "--truth", "truth", "--gate", *gate.split()]
    status, printed, _ = assess(tmp_path / "in.h5ad", *options)
    assert (status, 'Gate FAILED: the status is "fail".' in printed) == (exit_status, exit_status == 3)
    assert (summary(tmp_path)["status"], summary(tmp_path)["problems"][0]["code"]) == ("fail", "integrate")


@pytest.mark.usefixtures("plain_report")
def test_a_warning_passes_the_gate_and_each_project_has_a_row_for_multiqc(assess, tmp_path):
    rows = {}
    for project, options in {"a.clean": [], "a.counts": ["--labels", CLUSTERS]}.items():
        outdir = tmp_path / project / "outs" / "qc"
        assert assess(EXAMPLE, *options, "--gate", "status", "-o", outdir)[0] == 0
        rows |= json.loads((outdir / "scclustval_mqc.json").read_bytes())["data"]
    assert rows == {
        "a-clean | outs | qc": {"status": "pass", "problems": "none", "n_cells": 400, "n_clusters": 4},
        "a-counts | outs | qc": {"status": "warn", "problems": "merge", "n_cells": 400, "n_clusters": 5},
    }


@pytest.mark.usefixtures("plain_report")
def test_the_gate_has_its_own_status(assess, tmp_path):
    assert assess(EXAMPLE, "--fail-below", 0.9)[0] == 0
    assert assess(EXAMPLE, "--labels", CLUSTERS, "--gate", "audit")[0] == 3
    assert summary(tmp_path)["gate"] == {"score": "audit", "value": 0.6, "fail_below": 1, "passed": False}
    assert assess(EXAMPLE, "--labels", CLUSTERS, "--gate", "subsample", "--fail-below", 0.85)[0] == 3
    ad.AnnData(np.random.default_rng(0).normal(size=(300, 10))).write_h5ad(tmp_path / "blob.h5ad")
    status, printed, _ = assess(tmp_path / "blob.h5ad", "--fail-below", 0.1)
    assert (status, summary(tmp_path)["mean_ecc"]) == (3, None)
    assert printed.startswith("The cells look like one population")


@pytest.mark.usefixtures("plain_report")
def test_the_audit_gate_counts_graded_clusters_too(assess, tmp_path):
    adata = ad.AnnData(np.random.default_rng(0).normal(size=(400, 20)))
    adata.obs["side"] = np.where(adata.X[:, 0] > 0, "right", "left")
    adata.write_h5ad(tmp_path / "in.h5ad")
    assert assess(tmp_path / "in.h5ad", "--groupby", "side", "--gate", "audit")[0] == 3
    assert [row["faults"] for row in summary(tmp_path)["audit"]["clusters"]] == ["graded", "graded"]


def test_a_continuum_fails_the_gate_whatever_its_ecc(assess, tmp_path):
    structureless("line", 600, 0).write_h5ad(tmp_path / "line.h5ad")
    status, printed, _ = assess(tmp_path / "line.h5ad", "--fail-below", 0.1)
    assert (status, summary(tmp_path)["mean_ecc"] > 0.5) == (3, True)
    assert "no gap sets them apart" in printed


@pytest.mark.usefixtures("plain_report")
def test_a_cluster_to_keep_has_no_warning_though_it_changes_with_the_seed(assess, tmp_path):
    structureless("line", 500, 2).write_h5ad(tmp_path / "line.h5ad")
    assert assess(tmp_path / "line.h5ad")[0] == 0
    clusters = pd.DataFrame(summary(tmp_path)["clusters"])
    assert set(clusters.query("action == 'keep' and ecc < 0.9")["warning"]) == {""}


def test_batches_are_passed_on_and_the_folder_has_a_default(cli, tmp_path, monkeypatch):
    batched().write_h5ad(tmp_path / "in.h5ad")
    monkeypatch.chdir(tmp_path)
    status, printed, _ = cli("assess", "in.h5ad", "--batch", "batch", "-q", "--embedding", "none")
    assert (status, printed.startswith("Integrate the samples first")) == (0, True)
    assert pd.read_csv("scclustval_results/cells.csv")["assess_fine"].nunique() == 6


@pytest.mark.usefixtures("plain_report")
def test_what_is_known_of_cells_and_genes_reaches_the_tree_and_the_audit(assess, tmp_path):
    adata, cells = ad.read_h5ad(EXAMPLE), np.arange(400)
    adata.obs = adata.obs.assign(site=cells % 2, day=cells % 3, drug=cells % 2, damage=cells / 400)
    adata.var["short"] = adata.var_names.str.upper()
    adata.write_h5ad(tmp_path / "in.h5ad")
    (tmp_path / "sets.gmt").write_text("first\tno description\tgene1\tgene2\t\r\n\r\n", encoding="utf-8-sig")
    options = ["--batch", "site", "--batch", "day", "--condition", "drug", "--qc", "damage"]
    options += ["--gene-symbols", "short", "--gene-sets", tmp_path / "sets.gmt"]
    assert assess(tmp_path / "in.h5ad", *options)[0] == 0
    assert pd.read_csv(tmp_path / "out" / "markers.csv")["gene"].str.startswith("GENE").all()
    stored = ad.read_h5ad(tmp_path / "out" / "assessed.h5ad").uns
    names = ("batch_key", "condition_key", "qc_keys", "gene_symbols", "gene_sets")
    for key in ("assess", "audit"):
        values = [np.ravel(stored[key]["params"][name]).tolist() for name in names]
        assert values == [["site", "day"], ["drug"], ["damage"], ["short"], ["first"]]
        assert stored[key]["n_samples"] == 6


@pytest.mark.usefixtures("plain_report")
def test_formulas_stay_text(assess, tmp_path):
    adata = ad.read_h5ad(EXAMPLE)
    adata.obs["=mine"] = adata.obs["label"].cat.rename_categories(["=1+1", "@x", "-1", "NA"])
    adata.write_h5ad(tmp_path / "in.h5ad")
    assert assess(tmp_path / "in.h5ad", "--groupby", "=mine")[0] == 0
    cells = pd.read_csv(tmp_path / "out" / "cells.csv", keep_default_na=False)
    assert set(cells["'=mine"]) == {"'=1+1", "'@x", "-1", "'NA"}


def test_the_input_is_never_overwritten(assess, tmp_path):
    (tmp_path / "out").mkdir()
    source = Path(shutil.copy(EXAMPLE, tmp_path / "out" / "assessed.h5ad"))
    status, _, errors = assess(source)
    assert (status, source.read_bytes()) == (1, EXAMPLE.read_bytes())
    assert "would overwrite the input" in errors


@pytest.mark.usefixtures("plain_report")
def test_a_failed_write_leaves_the_old_results(assess, tmp_path, monkeypatch):
    assess(EXAMPLE)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert assess(EXAMPLE, "--random-state", 1)[0] == 1
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["nowhere.h5ad"], 2, "does not exist"),
        ([CLUSTERS], 1, "is not an .h5ad file"),
        ([EXAMPLE, "--groupby", "leiden"], 1, "no column 'leiden'. The data has 'label'"),
        ([EXAMPLE, "--labels", CLUSTERS, "--groupby", "leiden"], 1, "It has 'cluster'"),
        ([EXAMPLE, "--layer", "counts"], 1, 'no adata.layers["counts"]'),
        ([EXAMPLE, "--qc", "label"], 1, "--qc: 'label' must hold numbers"),
        ([EXAMPLE, "--condition", "drug"], 1, "--condition: there is no column"),
        ([EXAMPLE, "--gene-sets", CLUSTERS], 1, "line 1 of"),
        ([EXAMPLE, "--gate", "jscore"], 2, "needs --truth"),
        ([EXAMPLE, "--gate", "ecc"], 2, "needs --fail-below"),
        ([EXAMPLE, "--gate", "jscore", "--truth", "label"], 2, "needs --fail-below"),
        ([EXAMPLE, "--gate", "subsample", "--groupby", "label"], 2, "needs --fail-below"),
        ([EXAMPLE, "--gate", "status", "--fail-below", 1], 2, "Leave out --fail-below"),
        ([EXAMPLE, "--gate", "ecc", "--gate", "audit"], 2, "only one --gate"),
    ],
)
def test_a_mistake_gets_one_line(assess, tmp_path, arguments, status, message):
    returned, _, errors = assess(*arguments)
    assert (returned, errors.count("\n")) == (status, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "sources", [(TYPES, CLUSTERS), (EXAMPLE, "label", CLUSTERS), (TYPES, "label", CLUSTERS)]
)
def test_compare(cli, sources):
    truth, pred = ad.read_h5ad(EXAMPLE).obs["label"], pd.read_csv(CLUSTERS, index_col=0)["cluster"]
    status, printed, _ = cli("compare", *sources, "--json")
    assert (status, json.loads(printed)) == (0, pytest.approx(ccv.metrics.compare(truth, pred).to_dict()))


def test_import_and_help_load_no_scientific_library():
    log = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scclustval", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in log.stderr.splitlines()}
    assert "assess" in log.stdout
    assert "click" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "anndata", "scanpy", "matplotlib", "numba", "umap"}
