"""Draw the pictures of the manual. Every verdict and flag in them comes from an audit."""

import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scanpy as sc
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from selenium import webdriver

import scclustval as ccv

IMAGES = Path(__file__).with_name("images")
BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#999999"
N_GENES, N_MARKERS = 400, 40


def counts(programmes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw counts for cells, each of whose programmes raises its own markers by that log factor."""
    logs = np.zeros((len(programmes), N_GENES))
    logs[:, : programmes.shape[1] * N_MARKERS] = programmes.repeat(N_MARKERS, axis=1)
    return rng.poisson(3 * np.exp(logs))


def audited(matrix: np.ndarray, labels: np.ndarray, batches: np.ndarray | None = None) -> AnnData:
    """Process counts as scanpy's tutorial does, and audit the labels."""
    adata = AnnData(matrix.astype("f4"), layers={"counts": matrix})
    adata.obs["cluster"], adata.obs["batch"] = labels, batches
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.pca(adata, 10)
    ccv.tl.audit(adata, "cluster", batch_key=None if batches is None else "batch", progress=False)
    return adata


def verdict_examples() -> list[AnnData]:
    """Make two clusters for each verdict."""
    rng = np.random.default_rng(0)
    halves, with_few = np.repeat(["A", "B"], 400), np.repeat(["A", "B"], [792, 8])
    is_b, spread = (halves == "B").astype(float), rng.normal(size=(800, 4))
    along = {
        "distinct": 1.3 * is_b,
        "continuous": 0.55 * is_b,
        "too small": 0.45 * (with_few == "B"),
    }
    made = {name: counts(0.15 * spread + np.outer(shift, [1, 0, 0, 0]), rng) for name, shift in along.items()}
    one_cloud = counts(0.25 * spread, rng)
    return [
        audited(made["distinct"], halves),
        audited(made["continuous"], halves),
        audited(one_cloud, np.where(spread[:, 0] > 0, "B", "A")),
        audited(counts(0 * spread, rng), halves),
        audited(made["too small"], with_few),
    ]


def flag_examples() -> list[AnnData]:
    """Plant each fault in three cell types."""
    rng = np.random.default_rng(0)
    types = np.repeat(np.arange(3), 300)
    labels, programmes = np.array(list("ABC"), object)[types], 1.3 * np.eye(4)[types]
    cells, is_second_batch = counts(programmes, rng), np.arange(900) % 300 >= 150
    doublets = counts(programmes[:80], rng) + counts(programmes[300:380], rng)
    shallow = rng.binomial(counts(programmes[:80], rng), 0.25)
    with_more = np.append(labels, ["D"] * 80)
    shifted = counts(programmes + np.outer(is_second_batch, [0, 0, 0, 0.5]), rng)
    return [
        audited(np.vstack([cells, doublets]), with_more),
        audited(np.vstack([cells, shallow]), with_more),
        audited(cells, np.where(types > 0, "D", labels)),
        audited(shifted, labels + np.where(is_second_batch, "2", "1").astype(object), is_second_batch),
    ]


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, colors: np.ndarray) -> None:
    """Draw cells without ticks."""
    ax.scatter(x, y, 7, colors, alpha=0.7, linewidths=0)
    ax.set(xticks=[], yticks=[])
    ax.spines[["top", "right"]].set_visible(False)


def verdicts() -> Figure:
    """Show each verdict as cells, and as a histogram."""
    figure, axes = plt.subplots(2, 5, figsize=(12, 4.2), layout="constrained", height_ratios=[3, 2])
    for adata, (above, below) in zip(verdict_examples(), axes.T, strict=True):
        found = ccv.get.table(adata, "audit", "clusters").set_index("cluster").loc["B"]
        points, is_b = adata.obsm["X_pca"], (adata.obs["cluster"] == "B").to_numpy()
        line = points[is_b].mean(axis=0) - points[~is_b].mean(axis=0)
        line /= np.linalg.norm(line)
        across = sc.pp.pca(points - np.outer(points @ line, line), 1)[:, 0]
        scatter(above, points @ line, across, np.where(is_b, ORANGE, BLUE))
        above.set_title(f"{found['verdict']}: {found['action']}")
        ccv.pl.audit(adata, boundary=("A", "B"), ax=below)
        below.get_legend().remove()
        below.set_title("", loc="left")
        below.set(xlabel="line between the clusters", ylabel="cells", xticks=[], yticks=[])
    return figure


def flags() -> Figure:
    """Show each flag, with the last cluster in orange and the names of all."""
    figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
    for adata, ax in zip(flag_examples(), axes, strict=True):
        labels, points = adata.obs["cluster"].astype(str), adata.obsm["X_pca"]
        found = ccv.get.table(adata, "audit", "clusters").set_index("cluster").loc[labels.max()]
        x, y = points[:, 0] + points[:, 2] / 2, points[:, 1]  # seen at an angle, so that the batches show
        scatter(ax, x, y, np.where(labels == labels.max(), RED, GREY))
        for name in set(labels) - {labels.max()}:
            ax.text(x[labels == name].mean(), y[labels == name].mean(), name, ha="center", va="center")
        names = [flag for flag in ("doublets", "low_quality", "mixed", "batch") if found[flag]]
        ax.set(title=f"{', '.join(names)}: {found['action']}", xlabel="PCA")
    return figure


def photograph_report(adata: AnnData) -> None:
    """Open the report in Chromium, and choose a cluster."""
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,1040"):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        browser.get(ccv.report(adata, Path(folder) / "report.html", title="Blood cells").as_uri())
        browser.find_elements("css selector", "#clusters .row")[1].click()
        browser.execute_script("scrollTo(0, 0)")
        browser.save_screenshot(IMAGES / "report.png")


if __name__ == "__main__":
    blood = sc.datasets.pbmc68k_reduced()
    ccv.tl.assess(blood, progress=False)
    photograph_report(blood)
    ccv.tl.stability(blood, "louvain", progress=False)
    figures = {
        "assess": ccv.pl.assess(blood, show=False),
        "stability": ccv.pl.stability(blood, show=False),
        "verdicts": verdicts(),
        "flags": flags(),
    }
    for name, figure in figures.items():
        figure.savefig(IMAGES / f"{name}.png", dpi=90, bbox_inches="tight")
