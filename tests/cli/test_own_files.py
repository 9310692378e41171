"""The command replaces only its own files, and uses or refuses the labels that it is given."""

import hashlib
import json
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from scclustval._cli import main, outputs
from scclustval._core import files

CELLS = ccv.datasets.simulate(120, 80, n_types=2, separation=3)
NAMES = [
    "assessed.h5ad",
    "boundaries.csv",
    "cells.csv",
    "clusters.csv",
    "markers.csv",
    "report.html",
    "scclustval_mqc.json",
    "summary.json",
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    CELLS.copy().write_h5ad(folder / "in.h5ad")
    with pytest.raises(SystemExit, match="0"):
        main(["assess", str(folder / "in.h5ad"), "-o", str(folder / "out"), "-q", "--embedding", "none"])
    return folder


@pytest.fixture
def out(finished, tmp_path):
    (tmp_path / "out").mkdir()
    for name in NAMES:
        (tmp_path / "out" / name).write_bytes((finished / "out" / name).read_bytes())
    return tmp_path / "out"


def assert_refused(assess, finished, out, name):
    before = {path: path.read_bytes() for path in out.iterdir()}
    status, _, errors = assess(finished / "in.h5ad")
    assert (status, f"{out / name}, which this command did not write" in errors) == (1, True)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize("name", NAMES)
def test_a_file_of_the_users_is_refused_by_name(assess, finished, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("gene,my_note\nCD3D,checked\n")
    assert_refused(assess, finished, tmp_path / "out", name)


@pytest.mark.parametrize("name", NAMES)
def test_an_edited_output_is_the_users(assess, finished, out, name):
    with (out / name).open("ab") as file:
        file.write(b"a note")
    assert_refused(assess, finished, out, name)


@pytest.mark.parametrize("has_report", [False, True])
def test_without_the_fingerprints_nothing_is_replaced(assess, finished, out, has_report):
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    if has_report:
        (out / "report.html").write_bytes(page[: page.rindex(b"<!-- scclustval")])
    status, _, errors = assess(finished / "in.h5ad")
    assert (status, f"would replace {out / 'assessed.h5ad'}" in errors) == (1, True)


def test_a_large_file_is_checked_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK", 4)
    report, data = tmp_path / "report.html", tmp_path / "data.h5ad"
    data.write_bytes(b"0123456789")
    files.seal("assess", report, [data])
    assert files.is_as_written("assess", report, data)
    data.write_bytes(b"012345678X")
    assert not files.is_as_written("assess", report, data)
    first_block_and_size = hashlib.sha256(b"0123" + b"10").hexdigest()[:16]  # as release 0.4.0 sealed it
    report.write_text(f"<!-- scclustval assess wrote {first_block_and_size} -->\n", newline="")
    assert files.is_as_written("assess", report, data)


def start(folder):
    return outputs.check_outputs("assess", folder, ["report.html", "clusters.csv"], [])


def finish(run, text):
    outputs.write_outputs(run, dict.fromkeys(run.stamps, text))


@pytest.mark.parametrize("is_rerun", [False, True])
@pytest.mark.parametrize(
    "meanwhile",
    [lambda out: (out / "clusters.csv").write_text("theirs"), lambda out: finish(start(out), "theirs")],
    ids=["the user", "a second command"],
)
def test_a_file_saved_during_the_run_stays_and_so_do_the_results(tmp_path, is_rerun, meanwhile):
    if is_rerun:
        finish(start(tmp_path), "old")
    run = start(tmp_path)
    meanwhile(tmp_path)
    with pytest.raises(ValueError, match="saved there during the run") as refusal:
        finish(run, "ours")
    assert (tmp_path / "clusters.csv").read_text() == "theirs"
    (tmp_path / "clusters.csv").unlink()
    finish(start(tmp_path), "later")
    kept = Path(re.search("results are in (.*) instead", str(refusal.value))[1])
    assert [(kept / name).read_text()[:4] for name in run.stamps] == ["ours", "ours"]


def test_a_second_command_leaves_files_that_are_still_being_written(tmp_path):
    def write():
        with files.atomic_together(tmp_path, {"clusters.csv": None}) as unfinished:
            (unfinished / "clusters.csv").write_text("first")
            finish(start(tmp_path), "second")

    with pytest.raises(ValueError, match="finished results are in"):
        write()
    assert sorted(path.read_text() for path in tmp_path.rglob("*.csv")) == ["first", "second"]


def test_only_one_command_at_a_time_replaces_files(tmp_path):
    run = start(tmp_path)
    (tmp_path / files.LOCK).mkdir()
    with pytest.raises(ValueError, match=r"another command is writing there\. The finished results"):
        finish(run, "ours")
    with pytest.raises(ValueError, match="Another command is replacing"):
        start(tmp_path)


@pytest.mark.usefixtures("plain_report")
def test_its_own_files_are_replaced(assess, finished, out):
    (out / "scclustval_mqc.json").unlink()  # which release 0.4.0 did not write
    assert assess(finished / "in.h5ad", "--random-state", 7)[::2] == (0, "")
    assert ad.read_h5ad(out / "assessed.h5ad").uns["assess"]["params"]["random_state"] == 7


@pytest.fixture
def with_labels(assess, finished, tmp_path):
    table = pd.DataFrame({"cluster": CELLS.obs["label"], "kind": CELLS.obs["label"]})
    table["donor"], table["damage"] = np.arange(120) % 2, np.arange(120) / 120

    def run(columns, options):
        table[columns.split()].to_csv(tmp_path / "labels.csv")
        return assess(finished / "in.h5ad", "--labels", tmp_path / "labels.csv", *options.split())

    return run


@pytest.mark.parametrize(
    ("columns", "options", "audited"),
    [
        ("cluster donor", "--batch donor", "cluster"),
        ("cluster damage", "--qc damage", "cluster"),
        ("cluster kind", "--truth kind", "cluster"),
        ("cluster", "--restrict-to cluster=type0", "cluster"),
        ("cluster", "--restrict-to label=type0", "cluster"),
        ("donor", "--batch donor", "assess_labels"),
        ("donor", "--batch donor --groupby label", "label"),
    ],
)
@pytest.mark.usefixtures("plain_report")
def test_the_one_column_without_another_use_is_audited(with_labels, tmp_path, columns, options, audited):
    assert with_labels(columns, options)[::2] == (0, "")
    assert json.loads(Path(tmp_path, "out", "summary.json").read_bytes())["audit"]["column"] == audited


@pytest.mark.parametrize(
    ("columns", "options", "advice"),
    [
        ("cluster kind donor", "--batch donor", "'cluster', 'kind'. Name the one to audit in --groupby"),
        ("cluster kind donor", "--truth kind --gate audit", "Name the one to audit in --groupby"),
        ("donor", "--batch donor --gate subsample --fail-below 0.5", "needs --groupby"),
        ("cluster", "--groupby label", 'pass --groupby "cluster"'),
    ],
)
def test_labels_that_would_go_unused_are_refused(with_labels, columns, options, advice):
    status, _, errors = with_labels(columns, options)
    assert (status, advice in errors) == (1, True)


@pytest.mark.parametrize(
    ("name", "new_name"),
    [
        ("barcode", "barcode_input"),
        ("_index", "_index_input"),
        ("cell", "cell_input"),
        ("assess_labels", "assess_labels_input"),
        ("label", "label_input_input"),
    ],
)
@pytest.mark.usefixtures("plain_report")
def test_a_column_of_a_label_file_replaces_no_other(assess, tmp_path, name, new_name):
    adata, halves = CELLS.copy(), ["a", "b"] * 60
    adata.obs = adata.obs.assign(label_input="mine", assess_split="mine").rename_axis("cell")
    adata.write_h5ad(tmp_path / "in.h5ad")
    pd.DataFrame({"id": adata.obs_names, name: halves}).to_csv(tmp_path / "labels.csv", index=False)
    status, _, errors = assess(tmp_path / "in.h5ad", "--labels", tmp_path / "labels.csv", "--resolution", 1)
    assert (status, f"is called {new_name!r}" in errors) == (0, True)
    obs, cells = ad.read_h5ad(tmp_path / "out/assessed.h5ad").obs, pd.read_csv(tmp_path / "out/cells.csv")
    assert obs[adata.obs.columns].to_dict() == adata.obs.to_dict()
    assert obs[new_name].tolist() == cells[new_name].tolist() == halves
    assert (cells["barcode"].tolist(), "assess_split" in cells) == (adata.obs_names.tolist(), False)
    assert pd.read_csv(tmp_path / "out/clusters.csv")["clustering"][0] == new_name
