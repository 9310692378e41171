"""What a reader sees in the report."""

import json
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pytest
from selenium.webdriver import ActionChains

import scclustval as ccv
from tests.helpers import batched, blobs
from tests.report.conftest import QUICK, with_picture

pytestmark = pytest.mark.xdist_group("browser")


def svg(path):
    """Give the texts and the circles of a saved figure."""
    root = ElementTree.parse(path).getroot()
    return [node.text for node in root.iterfind(".//{*}text")], [
        node.attrib for node in root.iterfind(".//{*}circle")
    ]


def test_it_opens_with_the_users_labels_in_plain_words(page, report, blood):
    page.open(report)
    assert page.names == list(blood.obs["bulk_labels"].cat.categories)
    assert not any(word in page.text("#verdict") for word in ("obs[", "obsp", "ECC", "H+"))
    assert page.open(blood, key="assess").text("h1").startswith("Use ")


def test_the_first_screen_has_the_problems_and_one_calm_line_for_what_is_none(page, report, blood):
    result = blood.uns["audit"]
    page.open(report)
    assert page.text("h1") == ccv.get.summary(blood, "audit").splitlines()[0]
    assert page.one("#verdict").get_attribute("class") == result["status"]
    for problem, row in zip(result["problems"].itertuples(), page.texts("#verdict dd"), strict=False):
        assert (problem.text in page.text("#verdict"), problem.clusters in row) == (True, True)
    calm = page.texts("#calm .mention")
    assert set(calm) >= set(result["clusters"].query("action == 'choose'")["cluster"]) > set()
    assert sorted(calm + page.texts("#verdict dd .mention")) == sorted(page.names)


@pytest.mark.parametrize("level", ["coarse", "fine"])
def test_the_clusters_of_a_level_have_their_evidence(page, report, blood, level):
    labels = blood.obs[f"assess_{level}"]
    page.open(report).click("#views button", f"{level.capitalize()} ({labels.nunique()})")
    reasons = ccv.get.table(blood, "assess", "clusters").set_index(["k", "cluster"])["reason"]
    for label, size in labels.value_counts().iloc[[0, -1]].items():
        page.click(page.cluster(label))
        assert page.text("#details .reason") == reasons[labels.nunique(), label]
        most = blood.obs["bulk_labels"][labels == label].value_counts()
        details = page.text("#details")
        assert all(text in details for text in ("Higher than in the rest", "G1", "n_genes"))
        assert f"{most.index[0]}\t{most.iloc[0]}\t" in details
        assert f"{label}{size} cells" in page.texts("#boundaries .row")
    assert "well separated" in page.text("#fork-key")


@pytest.mark.parametrize("width", [1280, 390], ids=["desktop", "phone"])
def test_a_choice_shows_its_name_its_reason_and_the_picture(page, report, width):
    page.driver.set_window_size(width, 900)
    whole = page.open(report).picture
    for rows in ("#clusters .row", "#boundaries .row"):
        page.click(page.all(rows)[-1])
        assert all(page.can_see(page.one(part)) for part in ("[aria-expanded=true]", ".reason", "#picture"))
        assert page.picture != whole
        assert page.run("return document.documentElement.scrollWidth <= innerWidth")
    assert all(text in page.text("#details") for text in ("Higher in", "Cells in each sample"))
    assert len(page.all("#details .histogram path")) == 2
    page.click("#zoom-in")
    page.click("#clear")
    assert page.picture == whole


def test_a_link_scrolls_to_its_cluster(page, report):
    page.open(report, "#view=audit&choice=cluster+9")
    assert page.texts("[aria-expanded=true] b") == page.names[9:]
    assert page.can_see(page.one("#details .reason"))


def test_names_are_whole_hide_nothing_and_choose_their_own_cluster(page):
    adata, names = (
        blobs([400, 300, 12]),
        [*(f"CD4-positive, alpha-beta memory T cell {end}" for end in "ab"), "rare"],
    )
    adata.obs["truth"] = adata.obs["truth"].cat.rename_categories(names)
    places = adata.obsm["X_umap"] = adata.X[:, :2].copy()
    places[-12:] = 4 + adata.X[-12:, 3:5] / 20
    page.open(ccv.tl.audit(adata, "truth", copy=True, **QUICK))
    assert [" ".join(element.text.split()) for element in page.all("#names span")] == names
    boxes = page.run(
        "return [...document.querySelectorAll('#names span')].map(own => "
        "own.getBoundingClientRect().toJSON())"
    )
    for a, b in combinations(boxes, 2):
        assert any(
            min(a[end], b[end]) <= max(a[start], b[start])
            for start, end in [("left", "right"), ("top", "bottom")]
        )

    frame = page.one("canvas").rect
    shares = (places[-12:] - places.min(axis=0)) / np.ptp(places, axis=0)
    offsets = (shares - 0.5) * [
        frame["width"] - 28,
        28 - frame["height"],
    ]  # from the middle, within its margin
    points = offsets + np.add([frame["x"], frame["y"]], [frame["width"] / 2, frame["height"] / 2])
    on_top = page.run(
        "return arguments[0].map(own => document.elementFromPoint(...own).tagName)", points.tolist()
    )
    assert set(on_top) == {"CANVAS"}
    hovering = ActionChains(page.driver, duration=0)
    hovering.w3c_actions.pointer_action.move_to_location(*points[0].round().astype(int).tolist())
    hovering.perform()
    assert page.texts("#hover") == ["rare12 cells"]
    page.click("#names span", "rare")
    assert page.texts("[aria-expanded=true] b") == ["rare"]
    page.click("#zoom-in")
    colors = [dot["fill"] for dot in svg(page.save("#save-cells-svg"))[1]]
    assert (len(colors) < adata.n_obs, colors.count(colors[-1])) == (True, 12 + 1)  # with that of the key


def test_the_figures_have_keys_fit_on_paper_and_can_be_saved(page, report, blood):
    page.open(report).name("Dendritic", "<DC & co>")
    page.click("#clear")
    texts, dots = svg(page.save("#save-markers-svg"))
    assert {
        *page.names,
        "mean expression, scaled for each gene",
        "CD79A",
    } <= set(texts)
    assert len(dots) % len(page.names) == 0
    assert plt.imread(page.save("#save-markers-png")).shape[1] == 4 * page.one("#dots svg").rect["width"]
    page.run("""const rule = [...document.styleSheets[0].cssRules].find(own => own.conditionText === "print");
        rule.media.mediaText = "all";
        document.querySelector("main").style.width = "300px";""")
    assert page.one("#dots svg").rect["width"] <= 300

    page.open(report).run("colouring.value = 'sample (phase)'; colouring.dispatchEvent(new Event('change'))")
    counts = blood.obs["phase"].value_counts(sort=False)
    texts, dots = svg(page.save("#save-cells-svg"))
    assert (page.texts("#key > span"), texts[-6:]) == (
        list(counts.index),
        ["UMAP 1", "UMAP 2", "sample (phase)", *counts.index],
    )
    colors = [dot["fill"] for dot in dots]
    assert [colors[:-3].count(color) for color in colors[-3:]] == list(counts)


def test_the_first_screen_has_every_first_step_and_an_unused_integration(page):
    adata = batched(n_cells=300)
    adata.obsm["X_harmony"] = adata.X[:, :3].copy()
    adata = with_picture(ad.concat([adata, adata[:120]], index_unique="-"))
    with pytest.warns(UserWarning, match="integration"):
        ccv.tl.assess(adata, batch_key="batch", n_seeds=2, **QUICK)
    for button in range(len(page.open(adata).all("#views button"))):
        page.click(f"#view-{button}")
        assert page.text("h1").startswith("Remove the repeated cells first")
        assert page.can_see(page.one("#verdict dd", "Integrate the samples"))
        assert page.can_see(page.one("#verdict .alert", 'use_rep="X_harmony"'))


def test_it_works_in_a_sandboxed_frame_and_says_that_edits_need_saving(page, report, tmp_path):
    """This is how JupyterLab shows a file."""
    source = json.dumps(
        report.read_text(encoding="utf-8").replace("<head>", '<head><base href="https://lab.invalid/r.html">')
    )
    blob = "URL.createObjectURL(new Blob([" + source.replace("<", "\\u003c") + "], {type: 'text/html'}))"
    frame = '<iframe sandbox="allow-scripts allow-popups" width="1200" height="700"></iframe>'
    (lab := tmp_path / "lab.html").write_text(
        f"{frame}<script>document.querySelector('iframe').src = {blob}</script>"
    )
    page.open(lab).driver.switch_to.frame(0)
    page.watch()
    page.name("Dendritic", "DC")
    assert ("DC" in page.names, '"DC"' in page.texts("#python")[0]) == (True, True)
    assert "need saving" in page.text("#notices")


def test_an_old_browser_gets_a_message_and_the_reasons(page, report, blood, tmp_path):
    html = report.read_text(encoding="utf-8").replace(
        "<head>", "<head><script>delete window.DecompressionStream</script>"
    )
    (old := tmp_path / "old.html").write_text(html, encoding="utf-8")
    page.driver.get(old.as_uri())
    assert "Firefox 113" in page.text("#fallback")
    assert blood.uns["audit"]["clusters"]["reason"].iloc[0] in page.text("#fallback")


def test_without_an_audit_or_a_stable_clustering(page):
    blob = ccv.tl.assess(
        with_picture(ad.AnnData(np.random.default_rng(0).normal(size=(200, 10)))), copy=True, **QUICK
    )
    assert ("one population" in page.open(blob).text("h1"), page.names) == (True, ["0"])
    page.name("0", "all")
    assert set(page.labels(blob)) == {"all"}


def test_without_genes_and_with_twenty_batches(page):
    adata = batched(shift=0, n_batches=20, n_cells=600)
    adata = with_picture(ad.AnnData(obs=adata.obs, obsm={"X_pca": adata.X}))
    adata.obs["truth"] = adata.obs["truth"].astype(str).mask(np.arange(600) < 3, "few")
    page.open(ccv.tl.audit(adata, "truth", batch_key="batch", copy=True, **QUICK))
    assert not page.one("#markers").is_displayed()
    assert "marker genes" in page.text("#verdict").split("Not checked")[1]
    for label in ("few", "0"):
        page.click(page.cluster(label))
        assert "marker" not in page.text("#details")
    assert len(page.one("table", "Samples").find_elements("css selector", "tr")) == 1 + 20


@pytest.mark.parametrize(
    "fixture", ["format_1.h5ad", "format_1_release_0_2.h5ad", "format_1_release_0_3.h5ad"]
)
def test_results_of_earlier_releases(page, fixture):
    adata = with_picture(ad.read_h5ad(Path(__file__).parents[1] / "fixtures" / fixture))
    adata.uns = {key: entry for key, entry in adata.uns.items() if key in ("assess", "audit")}
    assert page.open(adata, key="assess").labels(adata).tolist() == adata.obs["assess_labels"].tolist()
    for place in range(len(page.all("#views button")) or 1):
        page.click((page.all("#views button") or page.all("h1"))[place])
        for row in (0, -1):
            page.click(page.all(".row")[row])
            assert page.one("#details").is_displayed()
