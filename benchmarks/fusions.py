"""Cell types that an integration has fused, and the choice among integrations. It needs harmonypy."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import (
    MAX_PANEL_GENES,
    Usage,
    in_fresh_process,
    labelled_sets,
    main,
    scanpy_leiden,
    scanpy_pca,
    seconds,
    with_graph,
)
from scipy import sparse

import scclustval as ccv

MAX_CELLS, MIN_TYPE_CELLS, N_PAIRS = 3000, 60, 5
HARMONIES = {"X_harmony": {}, "X_harmony_strong": {"theta": 10, "lamb": 0.1, "sigma": 0.3}}

assess = partial(ccv.tl.assess, batch_key="batch", progress=False)
score_integrations = partial(ccv.tl.score_integrations, batch_key="batch", progress=False)


def studies(data: Path) -> Iterator[tuple[str, bool, ad.AnnData]]:
    """Yield the sets with genes, and whether their samples are real. The others get four at random."""
    for name, whole in labelled_sets(data):
        if whole.n_vars > MAX_PANEL_GENES and (whole.obs["label"].value_counts() >= MIN_TYPE_CELLS).sum() > 3:
            rng, is_real = np.random.default_rng(0), "batch" in whole.obs
            adata = whole[np.sort(rng.permutation(whole.n_obs)[:MAX_CELLS])].copy()
            samples = adata.obs["batch"] if is_real else rng.choice(list("ABCD"), adata.n_obs)
            adata.obs = pd.DataFrame({"label": adata.obs["label"], "batch": samples}).astype(str)
            yield (
                name,
                is_real,
                ad.AnnData(adata.X, adata.obs, adata.var, obsm={"X_pca": adata.obsm["X_pca"]}),
            )


def in_different_samples(adata: ad.AnnData, first: str, second: str) -> ad.AnnData:
    """Leave one type in every second sample by size, and the other in the rest."""
    labels, samples = adata.obs["label"], adata.obs["batch"]
    is_even = samples.isin(samples.value_counts().index[::2])
    return adata[~((labels == first) & ~is_even) & ~((labels == second) & is_even)].copy()


def flagged(adata: ad.AnnData, groupby: str) -> pd.Series:
    ccv.tl.audit(adata, groupby, batch_key="batch", n_subsamples=2, progress=False)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")["differs_by_sample"]


def pairs(data: Path) -> None:
    """Count the flags on published types, on those after a treatment of all cells, and on fused pairs."""
    rows = {}
    for name, is_real, adata in studies(data):
        rng, sizes = np.random.default_rng(0), adata.obs["label"].value_counts()
        types, is_flagged = sizes.index[sizes >= MIN_TYPE_CELLS], []
        for _ in range(N_PAIRS):
            first, second = rng.choice(types, 2, replace=False)
            fused = in_different_samples(adata, first, second)
            fused.obs["mine"] = fused.obs["label"].replace(second, first)
            if min((fused.obs["label"] == kind).sum() for kind in (first, second)) >= 20:
                is_flagged.append(flagged(fused, "mine")[first])
        rows["real samples" if is_real else "random samples", name] = {
            "pairs": len(is_flagged),
            "pairs flagged": sum(is_flagged),
            "types": len(types),
            "types flagged": flagged(adata, "label")[types].sum(),
            "if treated": flagged(treated(adata, rng), "label")[types].sum(),
            "if scaled": flagged(scaled(adata, rng), "label")[types].sum(),
        }
    table = pd.DataFrame(rows).T.sort_index()
    print(table.to_string(), table.groupby(level=0).sum().to_string(), sep="\n")


def treated(adata: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """Switch on 2% of the genes in all cells of every second sample, as interferon would."""
    values, samples = sparse.csr_matrix(adata.X).toarray(), adata.obs["batch"]
    cells, genes = samples.isin(samples.value_counts().index[::2]), rng.random(adata.n_vars) < 0.02
    level = 5 * values.sum(axis=1, keepdims=True) / adata.n_vars
    values[np.ix_(cells, genes)] += rng.poisson(np.tile(level[cells], genes.sum()))
    return ad.AnnData(sparse.csr_matrix(values), adata.obs, adata.var, obsm=dict(adata.obsm))


def scaled(adata: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """Give each gene a log-normal factor (σ 1) in every second sample, as another protocol would."""
    values, samples = sparse.csr_matrix(adata.X).toarray(), adata.obs["batch"]
    cells = samples.isin(samples.value_counts().index[::2]).to_numpy()
    values[cells] = rng.poisson(values[cells] * rng.lognormal(0, 1, adata.n_vars))
    return ad.AnnData(sparse.csr_matrix(values), adata.obs, adata.var, obsm=dict(adata.obsm))


def integrated(adata: ad.AnnData) -> ad.AnnData:
    import harmonypy

    adata.obsm["X_pca"] = pca = scanpy_pca(adata)
    for name, settings in HARMONIES.items():
        points = np.asarray(
            harmonypy.run_harmony(pca.astype(float), adata.obs, "batch", verbose=False, **settings).Z_corr
        )
        adata.obsm[name] = points if len(points) == adata.n_obs else points.T
    return adata


def jscore_of(adata: ad.AnnData, use_rep: str) -> float:
    scratch = with_graph(ad.AnnData(obs=adata.obs[[]], obsm={"X_pca": adata.obsm[use_rep]}))
    scanpy_leiden(scratch, resolution=0.5)
    return ccv.metrics.jscore(adata.obs["label"], scratch.obs["leiden"])


def choice(data: Path) -> None:
    """Choose among a PCA and two runs of Harmony, also with two types in different samples."""
    rows = {}
    for name, _, study in studies(data):
        commonest = study.obs["label"].value_counts().index[:2]
        for trial, adata in (
            ("as it is", study),
            ("two types apart", in_different_samples(study, *commonest)),
        ):
            score_integrations(integrated(adata))
            scores = {use_rep: jscore_of(adata, use_rep) for use_rep in ("X_pca", *HARMONIES)}
            chosen = scores[adata.uns["score_integrations"]["best"]]
            rows[name, trial] = scores | {"chosen": chosen, "best by the labels": max(scores.values())}
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string(), table.mean().round(3).to_string(), sep="\n")


def cost(data: Path) -> None:
    adata = ad.read_h5ad(data / "annotated/kang_pbmc.h5ad")
    integrated(adata)
    calls = {
        "assess": partial(assess, adata, use_rep="X_pca"),
        "three embeddings": partial(score_integrations, adata),
    }
    print({title: round(seconds(call, 3), 2) for title, call in calls.items()})


def _added_memory(batch_key: str | None) -> float:
    rng, n_cells = np.random.default_rng(0), 100_000
    clusters = rng.integers(100, size=n_cells)
    counts = sparse.random(
        n_cells, 30_000, 0.01, "csr", np.float32, rng, lambda size: rng.poisson(1, size) + 1
    )
    obs = pd.DataFrame({"cluster": clusters, "batch": rng.integers(200, size=n_cells)}).rename(index=str)
    points = 5 * rng.normal(size=(100, 20))[clusters] + rng.normal(size=(n_cells, 20))
    adata = with_graph(ad.AnnData(counts, obs, obsm={"X_pca": points}))
    with Usage() as usage:
        ccv.tl.audit(adata, "cluster", batch_key=batch_key, progress=False)
    return usage.added_mb


def memory() -> None:
    without, with_samples = (in_fresh_process(_added_memory, key) for key in (None, "batch"))
    print(
        f"200 samples, 100 clusters and 30,000 genes add {with_samples - without:.0f} MB to {without:.0f} MB"
    )


if __name__ == "__main__":
    main(__doc__, pairs=pairs, choice=choice, cost=cost, memory=memory)
