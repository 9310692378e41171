"""Small inputs, and definitions written out the slow way."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import scclustval as ccv
from scclustval._anndata.results import Stored
from scclustval._text.tools import summary_of
from scclustval._text.vocabulary import unmarked


def blobs(sizes, n_features=8, spread=8.0, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.arange(len(sizes)).repeat(sizes)
    points = spread * np.eye(len(sizes), n_features)[truth] + rng.normal(size=(len(truth), n_features))
    obs = pd.DataFrame({"truth": pd.Categorical(truth.astype(str))}, [f"cell{i}" for i in range(len(truth))])
    adata = AnnData(points, obs=obs)
    graph = kneighbors_graph(points, 14)
    adata.obsp["connectivities"] = sparse.csr_matrix(graph + graph.T) / 2
    return adata


def batched(shift=7.0, n_batches=2, n_cells=450):
    """Three types, 11σ apart, in batches that are shifted against each other."""
    rng = np.random.default_rng(0)
    truth, batch = np.arange(n_cells) % 3, rng.integers(n_batches, size=n_cells)
    points = rng.normal(size=(n_cells, 10)) + 8 * np.eye(3, 10)[truth]
    points += shift / 2**0.5 * np.eye(n_batches, 10, 3)[batch]
    obs = pd.DataFrame({"truth": truth, "batch": batch}, [f"cell{i}" for i in range(n_cells)])
    return AnnData(points, obs=obs.astype(str).astype("category"))


def with_faults():
    """Counts whose column `mine` has a random cut, two types as one, summed pairs and thinned cells."""
    adata, rng = ccv.datasets.simulate(900, 400, n_types=6, separation=2), np.random.default_rng(0)
    counts, types = adata.X.toarray().astype(int), adata.obs["label"].astype(str).to_numpy()
    is_early = np.arange(900) < 350
    labels = np.select(
        [(types == "type0") & is_early, np.isin(types, ["type1", "type2"]), (types == "type5") & is_early],
        ["half", "two", "thin"],
        types,
    )
    counts[labels == "thin"] = rng.binomial(counts[labels == "thin"], 0.3)
    pairs = counts[types == "type3"][:40] + counts[types == "type4"][:40]
    obs = pd.DataFrame({"mine": [*labels, *["pairs"] * 40], "batch": rng.choice(["a", "b"], 940)})
    return AnnData(sparse.csr_matrix(np.vstack([counts, pairs])), obs=obs.rename(index=str), var=adata.var)


def remarks(adata, key):
    """What the report adds to a summary."""
    summary = summary_of(Stored(adata, key))
    return unmarked("\n".join([*summary.context, *summary.joins]))


def same_partition(a, b):
    return np.array_equal(pd.factorize(np.asarray(a))[0], pd.factorize(np.asarray(b))[0])


def one_hot(labels):
    return pd.get_dummies(np.asarray(labels)).to_numpy(dtype=float)


def pagerank(memberships, alpha=0.9):
    walk = (memberships / memberships.sum(1, keepdims=True)) @ (memberships / memberships.sum(0)).T
    return (1 - alpha) * np.linalg.inv(np.eye(len(walk)) - alpha * walk)


def ecs_by_definition(a, b, alpha=0.9):
    return 1 - np.abs(pagerank(a, alpha) - pagerank(b, alpha)).sum(1) / (2 * alpha)


def assert_same(a, b, **tolerance):
    """Compare nested results: mappings, tables, matrices and scalars."""
    if hasattr(a, "keys") and not isinstance(a, pd.DataFrame | pd.Series):
        assert set(a) == set(b)
        for key in a:
            assert_same(a[key], b[key], **tolerance)
    elif isinstance(a, pd.DataFrame):
        assert list(a.columns) == list(b.columns)
        for column in a:
            assert_same(a[column], b[column], **tolerance)
    else:
        a, b = (x.toarray() if sparse.issparse(x) else np.asarray(x) for x in (a, b))
        if a.dtype.kind == "f":
            np.testing.assert_allclose(a, b, **({"rtol": 0} | tolerance))
        else:
            assert str(a.tolist()) == str(b.tolist())


def contents(adata):
    return {slot: getattr(adata, slot) for slot in ("obs", "var", "obsm", "obsp", "uns")}
