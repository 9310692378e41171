"""The report as a reader uses it."""

from itertools import combinations
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from scclustval._cli import main
from scclustval._report import explorer
from tests.helpers import batched, blobs, same_partition, with_faults

pytestmark = pytest.mark.xdist_group("browser")

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 760}
QUICK = {"n_subsamples": 4, "progress": False}
TYPED = [
    '<img src=x onerror="console.log(1)"></script>',
    "=1+1",
    'a, "b" \\n γδ',
    "NA",
    "#REF!",
    "'=x",
    "-1",
    "n/a",
]


@pytest.fixture(scope="module")
def blood(bundled):
    adata = ccv.tl.assess(bundled, batch_key="phase", qc_keys="n_genes", n_seeds=2, copy=True, **QUICK)
    ccv.tl.audit(adata, "bulk_labels", batch_key="phase", qc_keys="n_genes", **QUICK)
    return adata


@pytest.fixture(scope="module")
def report(blood, tmp_path_factory):
    return ccv.report(blood, tmp_path_factory.mktemp("blood") / "report.html")


def with_picture(adata):
    adata.obsm["X_umap"] = np.random.default_rng(0).normal(size=(adata.n_obs, 2))
    return adata


def names(page):
    return page.locator("#clusters .row b").all_text_contents()


def cluster(page, name):
    return page.locator("#clusters .row").nth(names(page).index(name))


def name(page, old, new):
    cluster(page, old).click()
    page.fill("#name", new)
    page.keyboard.press("Enter")


def picture(page):
    return page.evaluate("document.querySelector('canvas').toDataURL()")


def can_be_seen(locator):
    """Its top is on the screen, and under nothing else."""
    return locator.evaluate(
        """element => {
            const { left, top } = element.getBoundingClientRect();
            return element.contains(document.elementFromPoint(left + 5, top + 5));
        }"""
    )


def save(page, button, path):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path)
    return path


def labels_by_python(page, adata):
    copy = adata.copy()
    exec(page.text_content("#python"), {"adata": copy})
    return copy.obs["cell_type"]


def test_it_opens_with_the_users_labels_in_plain_words(open_report, report, blood):
    page = open_report(report)
    assert "clusters in bulk_labels" in page.inner_text("h1")
    assert names(page) == list(blood.obs["bulk_labels"].cat.categories)
    assert not any(word in page.inner_text("#verdict") for word in ("obs[", "obsp", "ECC", "H+"))
    assert page.inner_text("#methods p") == ccv.get.methods(blood).split("\n")[0]
    assert page.locator("#dots tr").count() == 1 + len(names(page))
    assert open_report(blood, key="assess").inner_text("h1").startswith("Use ")


@pytest.mark.parametrize("level", ["coarse", "fine"])
def test_every_cluster_of_a_level_has_its_evidence(open_report, report, blood, level):
    page, labels = open_report(report), blood.obs[f"assess_{level}"]
    page.click(f"#views button:has-text('({labels.nunique()})'):not(:has-text('Your'))")
    reasons = ccv.get.table(blood, "assess", "clusters").set_index(["k", "cluster"])["reason"]
    for label, size in labels.value_counts().items():
        cluster(page, label).click()
        assert page.inner_text("#details .reason") == reasons[labels.nunique(), label]
        most = blood.obs["bulk_labels"][labels == label].value_counts()
        details = page.inner_text("#details")
        assert all(text in details for text in ("Higher than in the rest", "G1", "n_genes"))
        assert f"{most.index[0]}\t{most.iloc[0]}\t" in details
        assert f"{label}{size} cells" in page.locator("#boundaries .row").all_text_contents()


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_choice_shows_its_name_its_reason_and_the_picture(open_report, report, viewport):
    page = open_report(report, viewport)
    whole = picture(page)
    for row in (page.locator("#clusters .row").last, page.locator("#boundaries .row").last):
        row.click()
        assert all(can_be_seen(part) for part in (row, page.locator(".reason"), page.locator("#picture")))
        assert picture(page) != whole
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
    assert all(text in page.inner_text("#details") for text in ("Higher in", "Cells in each sample"))
    assert page.locator("#details .histogram path").count() == 2
    page.click("#clear")
    assert picture(page) == whole


def test_names_hide_nothing_and_choose_their_own_cluster(open_report):
    adata = blobs([400, 300, 12])
    adata.obs["truth"] = adata.obs["truth"].cat.rename_categories(
        ["a long name", "another long name", "rare"]
    )
    adata.obsm["X_umap"] = adata.X[:, :2].copy()
    adata.obsm["X_umap"][-12:] = 4 + adata.X[-12:, 3:5] / 20
    page = open_report(ccv.tl.audit(adata, "truth", copy=True, **QUICK))
    boxes = page.eval_on_selector_all(
        "#names span", "all => all.map(one => one.getBoundingClientRect().toJSON())"
    )
    assert len(boxes) == 3
    for a, b in combinations(boxes, 2):
        assert min(a["right"], b["right"]) <= max(a["left"], b["left"]) or min(
            a["bottom"], b["bottom"]
        ) <= max(a["top"], b["top"])
    corner = page.locator("canvas").bounding_box()
    rare = page.evaluate("drawn.filter(cell => cell.part === 2).map(cell => [cell.x, cell.y])")
    for x, y in np.add(rare, [corner["x"], corner["y"]]):
        assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).tagName", [x, y]) == "CANVAS"
    page.mouse.move(x, y)
    assert page.text_content("#hover") == "rare12 cells"
    page.click("#names span:text-is('rare')")
    assert page.text_content("[aria-expanded=true] b") == "rare"
    page.click("#zoom-in")
    assert 12 <= page.evaluate("drawn.length") < adata.n_obs
    assert page.evaluate("drawn.filter(cell => cell.part === 2).length") == 12


def test_the_keyboard_alone_names_and_joins(open_report, report):
    page = open_report(report)
    before = names(page)

    def tab_to(selector):
        for presses in range(1, 30):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return presses
        raise AssertionError(selector)

    assert tab_to("#clusters .row") <= 10
    for key in ("ArrowDown", "Enter", "Tab", "x", "Enter", "Escape"):
        page.keyboard.press(key)
    assert names(page) == [before[0], "x", *before[2:]]
    assert tab_to("#boundaries .row") == 1
    for key in ("Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    assert len(names(page)) == len(before) - 1
    for _ in range(2):
        page.keyboard.press("Control+z")
    assert names(page) == before


def test_back_undo_a_reload_and_a_copy(open_report, report, tmp_path):
    page = open_report(report)
    own = names(page)
    page.click("#views button:has-text('Recommended')")
    cluster(page, "0").click()
    page.fill("#name", TYPED[0])
    cluster(page, "1").click()  # ends the typing, and still counts as a click
    assert (names(page)[0], page.text_content("[aria-expanded=true] b")) == (TYPED[0], "1")
    for _ in range(3):
        page.go_back()
    assert (names(page), page.inner_text("[aria-pressed=true]").startswith("Your")) == (own, True)
    page.go_forward()
    page.reload()
    assert names(page)[0] == TYPED[0]
    copy = open_report(save(page, "#save-page", tmp_path / "copy.html"))
    assert names(copy) == names(page)
    page.click("#undo")
    assert names(page)[0] == "0"


def test_mixed_levels_and_typed_names_go_back_through_the_command(open_report, tmp_path):
    adata = with_picture(ccv.datasets.simulate(900, 400, n_types=5, n_subtypes=2, separation=2))
    adata.write_h5ad(source := tmp_path / "in.h5ad")
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    page, k = open_report(adata), adata.uns["assess"]["n_fine"]
    page.click(f"#views button:has-text('({k})')")
    fork = ccv.get.table(adata, "assess", "splits").query("k == @k and is_split")["cluster"].tolist()
    cluster(page, fork[0]).click()
    page.click(f"#details button:text-is('with {fork[1]}')")
    page.click("#join")
    assert "+".join(fork) in names(page)
    assert same_partition(labels_by_python(page, adata), ccv.get.clustering(adata, k - 1))
    assert len(names(page)) >= len(TYPED)
    for old, new in zip(names(page), TYPED, strict=False):
        name(page, old, new)
    assert names(page)[: len(TYPED)] == TYPED

    wanted, labels = labels_by_python(page, adata), save(page, "#save-labels", tmp_path / "labels.csv")
    assert set(TYPED) <= set(wanted)
    assert not pd.read_csv(labels, keep_default_na=False)["cell_type"].str.startswith(("=", "#")).any()
    with pytest.raises(SystemExit, match="0"):
        main(["assess", str(source), "--labels", str(labels), "-o", str(tmp_path / "out"), "-q"])
    assert ad.read_h5ad(tmp_path / "out" / "assessed.h5ad").obs["cell_type"].tolist() == wanted.tolist()
    assert set(names(open_report(tmp_path / "out" / "report.html"))) == set(wanted)


def test_a_cluster_splits_into_its_finer_ones(open_report, report, blood):
    page, k = open_report(report), blood.uns["assess"]["n_coarse"]
    page.click("#views button >> nth=1")
    parent = ccv.get.table(blood, "assess", "splits").query("k == @k + 1 and is_split")["parent"].iloc[0]
    cluster(page, parent).click()
    page.click("#details button:has-text('inside')")
    page.click("#join")
    assert {f"{parent}.1", f"{parent}.2"} <= set(names(page))
    assert same_partition(labels_by_python(page, blood), ccv.get.clustering(blood, k + 1))


def test_without_an_audit_or_a_stable_clustering(open_report):
    blob = with_picture(ad.AnnData(np.random.default_rng(0).normal(size=(200, 10))))
    page = open_report(ccv.tl.assess(blob, copy=True, **QUICK))
    assert (page.inner_text("h1"), names(page)) == ("No stable clustering was found.", ["0"])
    name(page, "0", "all")
    assert set(labels_by_python(page, ccv.tl.assess(blob, copy=True, **QUICK))) == {"all"}


def test_without_genes_and_with_twenty_batches(open_report):
    adata = batched(shift=0, n_batches=20, n_cells=600)
    adata = with_picture(ad.AnnData(obs=adata.obs, obsm={"X_pca": adata.X}))
    adata.obs["truth"] = adata.obs["truth"].astype(str).mask(np.arange(600) < 3, "few")
    page = open_report(ccv.tl.audit(adata, "truth", batch_key="batch", copy=True, **QUICK), PHONE)
    assert page.is_hidden("#markers")
    assert "marker genes" in page.inner_text("#verdict").split("Not checked")[1]
    for label in names(page):
        cluster(page, label).click()
        assert "marker" not in page.inner_text("#details")
    cluster(page, "0").click()
    assert page.locator("table:has(caption:text-is('Samples')) tr").count() == 1 + 20


def test_doublets_are_flagged_and_two_labels_can_be_joined(open_report):
    adata = ccv.tl.audit(with_picture(with_faults()), "mine", copy=True, **QUICK)
    page = open_report(adata)
    assert "doublets" in cluster(page, "pairs").inner_text()
    page.click("#boundaries .row:has-text('half | type0')")
    page.click("#join")
    cluster(page, "half+type0").click()
    wanted = adata.obs["mine"].astype(str).replace(["half", "type0"], "half+type0")
    assert labels_by_python(page, adata).tolist() == wanted.tolist()


def test_the_label_file_has_the_cells_that_are_not_drawn(open_report, monkeypatch, tmp_path):
    monkeypatch.setattr(explorer, "MAX_CELLS", 100)
    adata = with_picture(blobs([200, 150, 100]))
    adata.obs["broad"] = adata.obs["truth"].map({"0": "A", "1": "A", "2": "B"}).mask(np.arange(450) == 449)
    ccv.tl.assess(adata, restrict_to=("broad", "A"), **QUICK)
    page = open_report(adata)
    assert page.inner_text("#caption").startswith("A sample of")
    saved = pd.read_csv(save(page, "#save-labels", tmp_path / "labels.csv"), index_col=0)["cell_type"]
    assert saved.index.tolist() == adata.obs_names.tolist()
    assert saved.fillna("").tolist() == ["A,0"] * 200 + ["A,1"] * 150 + ["B"] * 99 + [""]


@pytest.mark.parametrize(
    "fixture", ["format_1.h5ad", "format_1_release_0_2.h5ad", "format_1_release_0_3.h5ad"]
)
def test_results_of_earlier_releases(open_report, fixture):
    adata = with_picture(ad.read_h5ad(Path(__file__).parents[1] / "fixtures" / fixture))
    adata.uns = {key: entry for key, entry in adata.uns.items() if key in ("assess", "audit")}
    page = open_report(adata, key="assess")
    assert labels_by_python(page, adata).tolist() == adata.obs["assess_labels"].tolist()
    for view in page.locator("#views button").all() or [page.locator("h1")]:
        view.click()
        for row in page.locator(".row").all()[:: max(len(names(page)) - 1, 1)]:
            row.click()
            assert page.is_visible("#details")
