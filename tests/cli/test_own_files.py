"""The command replaces only its own files, and uses or refuses the labels that it is given."""

import json
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from scclustval._cli import main

CELLS = ccv.datasets.simulate(120, 80, n_types=2, separation=3)
NAMES = [
    "assessed.h5ad",
    "boundaries.csv",
    "cells.csv",
    "clusters.csv",
    "markers.csv",
    "report.html",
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


def unseal(out):
    """Leave the folder as releases up to 0.3 did."""
    page = (out / "report.html").read_bytes()
    (out / "report.html").write_bytes(re.sub(rb"<!-- scclustval wrote .*\n", b"", page))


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


@pytest.mark.parametrize("name", NAMES[:-1])
def test_a_file_of_the_users_among_those_of_an_earlier_release(assess, finished, out, name):
    unseal(out)
    (out / name).write_text("gene,my_note\nCD3D,checked\n")
    assert_refused(assess, finished, out, name)


@pytest.mark.parametrize("change", [lambda _: None, unseal, lambda out: (out / "report.html").unlink()])
@pytest.mark.usefixtures("plain_report")
def test_its_own_files_are_replaced(assess, finished, out, change):
    change(out)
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
        ("cluster", "--groupby label", 'pass --groupby "cluster"'),
    ],
)
def test_labels_that_would_go_unused_are_refused(with_labels, columns, options, advice):
    status, _, errors = with_labels(columns, options)
    assert (status, advice in errors) == (1, True)
