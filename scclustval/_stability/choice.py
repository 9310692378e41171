"""Each step's rule, as `docs/methods.md` gives it. A ranking lists the names of settings, the best first."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from .settings import with_names
from .trials import ECC_PRECISION

STABLE_ECC, STABLE_RUNS = 0.9, 30
CLEARLY_HIGHER = 2 * ECC_PRECISION  # more than the errors of two estimates


def mean_ecc(table: pd.DataFrame) -> pd.Series:
    """Average each setting's ECC over the resolutions."""
    return with_names(table).groupby("setting", sort=False)["ecc_mean"].mean()


def rank_genes(by_step: pd.DataFrame, incremental: pd.DataFrame) -> list[str]:
    """Rank the sizes of each set as ClustAssess does, and then the sets by their best sizes."""
    table = _scored(by_step.merge(incremental, "left", ["feature_set", "step", "resolution"]))
    by_set = {(sizes := _rank_sizes(rows))[0]: sizes for _, rows in table.groupby("feature_set", sort=False)}
    return [size for best in _first_unless_beaten(table, list(by_set)) for size in by_set[best]]


def _rank_sizes(rows: pd.DataFrame) -> list[str]:
    """Prefer sizes in the upper half for both ECC and ECS, and then the steadiest over the resolutions."""
    ecs = rows.groupby("resolution")["ecs_median"].bfill().fillna(0)  # the smallest size takes the next one's
    by_size = rows.assign(ecs=ecs, total=rows["ecc_median"] + ecs).groupby("setting", sort=False)
    sizes = by_size[["ecc_median", "ecs"]].median().assign(mean=by_size["ecc_mean"].mean())
    sizes["spread"] = by_size["total"].quantile(0.75) - by_size["total"].quantile(0.25)
    half = len(sizes) // 2 + 1
    upper = sizes.nlargest(half, ["ecc_median", "mean"]).index.intersection(
        sizes.nlargest(half, ["ecs", "mean"]).index
    )
    return _by_spread(sizes, sizes.index.isin(upper))


def rank_graphs(by_graph: pd.DataFrame) -> list[str]:
    """Prefer graphs in the top quarter for median ECC, and of those the one whose cells differ least."""
    graphs = _scored(by_graph).groupby("setting", sort=False).mean(numeric_only=True)
    graphs = graphs.assign(spread=graphs["ecc_q75"] - graphs["ecc_q25"], mean=graphs["ecc_mean"])
    return _by_spread(graphs, graphs["ecc_median"] >= graphs["ecc_median"].quantile(0.75))


def rank_algorithms(by_resolution: pd.DataFrame) -> list[str]:
    """Keep the first, unless another is clearly more consistent."""
    table = _scored(by_resolution)
    return _first_unless_beaten(table, list(table["setting"].unique()))


def enough_neighbors(components: pd.DataFrame) -> int:
    """Find the fewest neighbours at which the next size joins no more pieces of the graph."""
    counts = components.groupby("n_neighbors")["n_components"].median()
    levelled = (fewer for fewer, more in pairwise(counts.index) if counts[more] >= counts[fewer])
    return int(next(levelled, counts.index[-1]))


def stable_ks(by_k: pd.DataFrame, resolution_k: pd.DataFrame, n_seeds: int) -> list[int]:
    """List the numbers of clusters with a high ECC that are found often enough, had every seed been run."""
    n_runs = (resolution_k.groupby("k")["frequency"].sum() * n_seeds).round()
    is_frequent = by_k["k"].map(n_runs) >= min(STABLE_RUNS, n_seeds)
    return by_k["k"][is_frequent & (by_k["ecc_mean"] >= STABLE_ECC)].tolist()


def _scored(table: pd.DataFrame) -> pd.DataFrame:
    """Name the settings. A single cluster is consistent for no good reason, and scores 0."""
    scores = table.filter(regex="^ec[cs]_").astype(float).mul(table["k"] > 1, axis=0)
    return with_names(table.assign(**scores))


def _by_spread(settings: pd.DataFrame, is_eligible: Sequence[bool]) -> list[str]:
    """Put the eligible ones first, by their spread. The mean ECC settles a tie, and orders the rest."""
    keys = settings.assign(spread=settings["spread"].round(6).where(is_eligible))
    return keys.sort_values(["spread", "mean"], ascending=[True, False], kind="stable").index.tolist()


def _first_unless_beaten(table: pd.DataFrame, settings: list[str]) -> list[str]:
    ecc = table.groupby("setting")["ecc_mean"].mean()[settings]
    ecc.iloc[0] += CLEARLY_HIGHER
    return ecc.sort_values(ascending=False, kind="stable").index.tolist()
