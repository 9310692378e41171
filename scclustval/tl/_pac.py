"""Consensus clustering."""

from collections.abc import Iterable
from typing import Literal, cast

from anndata import AnnData

from .._anndata import Request, Result, check_target, find_source, store
from .._clustering import ALGORITHMS, LINKAGES, MAX_HIERARCHICAL_CELLS, Algorithm, Linkage, Method
from .._core import checks, shared_docs
from .._errors import InputValueError
from .._runs import Runner
from .._stability import (
    SubsampleJob,
    check_fraction,
    coordinate_repeats,
    graph_repeats,
    resolutions_for,
)
from ..metrics import MAX_REPEATS, choose_pairs, pac_by_repeat

_ON_COORDINATES = ("hierarchical", "kmeans")


@shared_docs
def pac(
    adata: AnnData,
    *,
    n_clusters: int | Iterable[int] | None = None,
    algorithm: Literal["hierarchical", "kmeans"] | Algorithm = "hierarchical",
    linkage: Linkage = "complete",
    n_repeats: int = 50,
    fraction: float = 0.8,
    limits: tuple[float, float] = (0.1, 0.9),
    n_pairs: int = 2_000_000,
    neighbors_key: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "pac",
    copy: bool = False,
) -> AnnData | None:
    """Compute the proportion of ambiguously clustered pairs (PAC) for each k. Lower is better.

    Subsamples are clustered repeatedly. A pair's consensus is the times it was clustered together over
    the times it was sampled together, and it is ambiguous if that lies strictly between the `limits`.

    Parameters
    ----------
    {adata}
    n_clusters
        The values of k. By default 2 to 12.
    algorithm
        `"hierarchical"` (as in ClustAssess; at most 10,000 cells), `"kmeans"`, or a graph algorithm such as
        `"leiden"`. That runs at a resolution which gives k on all cells, so a subsample's k may differ.
    linkage
        For `"hierarchical"`: `"complete"`, `"average"`, `"single"` or `"ward"`, on Euclidean distances.
    n_repeats, fraction
        How many subsamples to draw, and the share of the cells in each.
    limits
        The consensus values between which a pair is ambiguous.
    n_pairs
        With more pairs than this, estimate from this many. The default is exact up to 2,000 cells, and
        has a standard error below 0.0004 above.
    neighbors_key
        The graph whose recorded settings are followed.
    {rebuild}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `uns[K]`
        The table `pac` (`k`, `pac`), the table `convergence` with the PAC after each `repeat`, and
        `n_clusters`, the k with the lowest PAC (the largest, in a tie).
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    if not callable(algorithm):
        checks.choice("algorithm", algorithm, (*_ON_COORDINATES, *ALGORITHMS))
    if algorithm == "hierarchical" and adata.n_obs > MAX_HIERARCHICAL_CELLS:
        raise InputValueError(
            f"Hierarchical clustering holds every distance, and {adata.n_obs:,} cells are over its limit of "
            f'{MAX_HIERARCHICAL_CELLS:,}. Use algorithm="kmeans" or "leiden".'
        )
    checks.choice("linkage", linkage, LINKAGES)
    checks.integer("n_pairs", n_pairs, minimum=1)
    bounds = [checks.proportion("limits", limit) for limit in checks.several("limits", limits)]
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise InputValueError(
            f"`limits` must be a lower and a higher consensus, such as (0.1, 0.9), not {limits!r}."
        )
    n_sampled = round(checks.number("fraction", fraction, maximum=1) * adata.n_obs)
    wanted = range(2, min(13, max(n_sampled, 3))) if n_clusters is None else n_clusters
    ks = checks.integers("n_clusters", wanted, minimum=2, maximum=n_sampled - 1)
    seeds = checks.seeds(random_state, checks.integer("n_repeats", n_repeats, minimum=2, maximum=MAX_REPEATS))
    runner = Runner(n_jobs, progress)
    needs: Literal["coordinates", "subsamples"] = (
        "coordinates" if algorithm in _ON_COORDINATES else "subsamples"
    )
    # Both algorithms on coordinates work with Euclidean distances, whatever the graph's metric.
    metric = "euclidean" if needs == "coordinates" else None
    source = find_source(
        adata, Request(needs, neighbors_key, None, use_rep, n_pcs, n_neighbors, metric), runner.threads
    )

    if needs == "coordinates":
        name = str(algorithm)
        repeats = coordinate_repeats(source.points, ks, name, linkage, fraction, seeds, runner.threads)
    else:
        resampler = source.space.resampler(
            check_fraction(fraction, adata.n_obs), random_state, runner.threads
        )
        job = SubsampleJob(resampler, fraction, Method(cast(Algorithm, algorithm)))
        resolutions = resolutions_for(job, ks, seeds, runner)
        name, ks = job.method.name, list(resolutions)
        repeats = graph_repeats(job, list(resolutions.values()), seeds, runner)
    pairs = choose_pairs(adata.n_obs, n_pairs, random_state)
    convergence = pac_by_repeat(repeats, ks, adata.n_obs, pairs, (bounds[0], bounds[1]))
    final = convergence.loc[convergence["repeat"] == n_repeats, ["k", "pac"]]

    params = {
        "n_clusters": ks,
        "algorithm": name,
        "linkage": linkage,
        "n_repeats": n_repeats,
        "fraction": fraction,
    }
    result = Result(
        "tl.pac",
        params
        | {"limits": bounds, "n_pairs": n_pairs, "random_state": random_state}
        | source.params
        | {"neighbors_key": neighbors_key},
        summary={"n_clusters": final["k"][final["pac"] == final["pac"].min()].max()} | source.summary,
        tables={"pac": final, "convergence": convergence},
    )
    return store(adata, key_added, result, copy=copy)
