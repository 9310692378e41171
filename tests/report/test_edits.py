"""Naming, joining and splitting in the report, and what becomes of those edits."""

import csv

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.common.keys import Keys

import scclustval as ccv
from scclustval._cli import main
from scclustval._report import explorer
from tests.helpers import blobs, same_partition
from tests.report.conftest import QUICK, with_picture

pytestmark = pytest.mark.xdist_group("browser")

TYPED = ['<img src=x onerror="fail()"></script>', "=1+1", 'a, "b" \\n γδ', "NA", "#REF!", "'=x", "-1", "n/a"]


def audited(labels, column="leiden"):
    adata = with_picture(blobs([200, 150, 100, 50]))
    adata.obs[column] = np.repeat(list(labels), 50)
    return ccv.tl.audit(adata, column, n_subsamples=2, copy=True)


def saved_by_a_spreadsheet(path):
    """Write a file again as a German spreadsheet does: with semicolons, and quotes only where needed."""
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";", lineterminator="\r\n").writerows(rows)


def test_the_keyboard_alone_names_joins_and_undoes(page, report):
    before = page.open(report).names

    def tab_to(selector):
        for presses in range(1, 30):
            page.press(Keys.TAB) if presses > 1 or page.all(":focus") else page.one("body").send_keys(
                Keys.TAB
            )
            if page.all(f"{selector}:focus"):
                return presses
        raise AssertionError(selector)

    assert tab_to("#clusters .row") <= 12
    page.press(Keys.DOWN, Keys.ENTER, Keys.TAB, "x", Keys.ENTER, Keys.ESCAPE)
    assert page.names == [before[0], "x", *before[2:]]
    assert tab_to("#boundaries .row") == 1
    page.press(Keys.ENTER, Keys.TAB, Keys.ENTER)
    assert len(page.names) == len(before) - 1
    page.press(Keys.CONTROL + "z", Keys.CONTROL + "z")
    assert page.names == before
    page.press(Keys.CONTROL + "y")
    assert page.names[1] == "x"


def test_an_edited_level_is_the_one_that_opens_is_saved_and_is_undone(page, report, blood):
    first_names = page.open(report).names
    page.click("#views button", "Fine")
    page.click(page.cluster("0"))
    page.one("#name").send_keys(TYPED[0])
    page.cluster("1").click()  # ends the typing, and still counts as a click
    assert (page.names[0], page.texts("[aria-expanded=true] b")) == (TYPED[0], ["1"])
    for _ in range(3):
        page.driver.back()
    assert page.names == first_names
    assert "also have edits in: Fine" in page.text("#exported-view")

    saved = pd.read_csv(page.open(report).save("#save-labels"))["cell_type"]
    assert saved.tolist() == blood.obs["assess_fine"].astype(str).replace("0", TYPED[0]).tolist()
    copy = page.save("#save-page")
    page.click("#views button", "Your")
    page.click("#undo")
    assert (page.text("[aria-pressed=true]").startswith("Fine"), page.names[0]) == (True, "0")
    assert page.open(copy).names[0] == TYPED[0]


def test_keeping_apart_reverses_a_join_and_the_methods_follow(page, report, blood):
    k = blood.uns["assess"]["n_fine"]
    page.open(report).click("#views button", "Fine")
    before, paragraph = page.names, page.text("#methods-text p")
    assert paragraph == ccv.get.methods(blood, "assess", level="fine").split("\n")[0]
    assert f"The fine level of the tree was used, with {k} clusters" in paragraph
    page.click("[id='boundary 0']")
    page.click("#join")
    assert len(page.names) == 1
    assert "joined manually: 0, 1, 2" in page.text("#methods-text")
    assert "This left 1 label. The scores above" in page.text("#methods-text")
    page.click("#join")
    assert (page.names, page.text("#methods-text p")) == (before, paragraph)
    page.click("#copy-methods")
    assert "doi:10.1038" in page.run("return String(getSelection())")
    assert page.text("#copy-methods") == "Copied"


def test_edits_follow_their_cells_into_the_next_run(page):
    page.open(audited("0011222334"))
    page.toggle("0 | 1")
    page.name("0+1", "T")
    for old, new in {"2": "B", "3": "NK", "4": "DC"}.items():
        page.name(old, new)

    page.open(again := audited("4433001222"))  # renumbered, with B in two pieces, and DC lost in NK
    assert page.labels(again).tolist() == np.repeat(["T"] * 4 + ["B"] * 3 + ["2"] * 3, 50).tolist()
    assert 'not be placed on these clusters: the name "NK"; the name "DC".' in page.text("#notices")
    page.name("B", Keys.END + " cell")
    page.name("B", Keys.END + " cell")
    assert page.open(audited("0011222334")).names == ["T", "B cell", "NK", "DC"]


def test_other_names_another_column_or_another_file_have_their_own_edits(page, tmp_path):
    page.open(adata := audited("0000111223")).name("0", "T")
    assert page.open(audited("aaaabbbccd")).names == list("abcd")
    assert page.open(audited("0000111223", "louvain")).names == list("0123")
    assert 'does not show the column "leiden", where you made 1 edit' in page.text("#notices")
    assert page.open(adata).names == list("T123")
    assert page.open(ccv.report(adata, tmp_path / "moved.html")).names == list("0123")
    for button in page.all("#take-over"):  # in Firefox, each file has a storage of its own
        page.click(button)
        assert page.names == list("T123")


def test_two_clusters_with_one_name_keep_it_when_joined(page):
    page.open(adata := audited("0011222334"))
    for old in "01":
        page.name(old, "CD4 T")
    page.toggle("CD4 T | CD4 T")
    assert page.names == ["CD4 T", "2", "3", "4"]
    assert page.labels(adata).tolist() == np.repeat(["CD4 T"] * 4 + list("222334"), 50).tolist()


def test_mixed_levels_and_typed_names_go_back_through_the_command(page, tmp_path):
    adata = with_picture(ccv.datasets.simulate(900, 400, n_types=5, n_subtypes=2, separation=2))
    adata.write_h5ad(source := tmp_path / "in.h5ad")
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    k = adata.uns["assess"]["n_fine"]
    page.open(adata).click("#views button", f"({k})")
    fork = ccv.get.table(adata, "assess", "splits").query("k == @k and is_split")["cluster"].tolist()
    page.click(page.cluster(fork[0]))
    page.click("#details button", f"with {fork[1]}")
    page.click("#join")
    assert "+".join(fork) in page.names
    assert same_partition(page.labels(adata), ccv.get.clustering(adata, k - 1))
    for old, new in zip(page.names, TYPED, strict=False):
        page.name(old, new)
    assert page.names[: len(TYPED)] == TYPED
    assert {"cells with the gene", "75%"} <= set(page.texts("#dots text"))

    wanted, labels = page.labels(adata), page.save("#save-labels")
    assert not pd.read_csv(labels, keep_default_na=False)["cell_type"].str.startswith(("=", "#")).any()
    saved_by_a_spreadsheet(labels)
    with pytest.raises(SystemExit, match="0"):
        main(["assess", str(source), "--labels", str(labels), "-o", str(tmp_path / "out"), "-q"])
    assert ad.read_h5ad(tmp_path / "out" / "assessed.h5ad").obs["cell_type"].tolist() == wanted.tolist()
    assert set(page.open(tmp_path / "out" / "report.html").names) == set(wanted)


def test_a_cluster_splits_into_its_finer_ones_and_stays_so_in_the_next_run(page, blood):
    k = blood.uns["assess"]["n_coarse"]
    page.open(blood).click("#views button", "Coarse")
    parent = ccv.get.table(blood, "assess", "splits").query("k == @k + 1 and is_split")["parent"].iloc[0]
    page.click(page.cluster(parent))
    page.click("#details button", "inside")
    page.click("#join")
    assert {f"{parent}.1", f"{parent}.2"} <= set(page.names)
    assert same_partition(page.labels(blood), ccv.get.clustering(blood, k + 1))
    assert f"split manually, at forks of the tree: {parent}." in page.text("#methods-text")

    page.click("#undo")
    page.name(parent, "T")
    page.click("#details button", "inside")
    page.click("#join")
    again = blood.copy()
    del again.uns["audit"]
    assert {"T.1", "T.2"} <= set(page.open(again).names)
    assert "The results have changed" in page.text("#notices")


def test_the_label_file_has_the_cells_that_are_not_drawn(page, monkeypatch):
    monkeypatch.setattr(explorer, "MAX_CELLS", 100)
    adata = with_picture(blobs([200, 150, 100]))
    adata.obs["broad"] = adata.obs["truth"].map({"0": "A", "1": "A", "2": "B"}).mask(np.arange(450) == 449)
    ccv.tl.assess(adata, restrict_to=("broad", "A"), **QUICK)
    assert page.open(adata).text("#caption").startswith("A sample of")
    saved = pd.read_csv(page.save("#save-labels"), index_col=0)["cell_type"]
    assert saved.index.tolist() == adata.obs_names.tolist()
    assert saved.fillna("").tolist() == ["A,0"] * 200 + ["A,1"] * 150 + ["B"] * 99 + [""]
