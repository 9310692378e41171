"""`scclustval assess`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import matplotlib as mpl
import numpy as np
from anndata import AnnData

from .. import tl
from .._anndata import Stored, StoredAssessment, read
from .._core import Threads, encode, listing, warn
from .._graphs import layout
from .._report import render, verdict, versions, weaknesses
from .inputs import read_cells
from .label_files import LabelReader, column_of, join
from .outputs import plan_outputs, write_outputs

_AUTO_EMBEDDING = ((5_000, "tsne"), (100_000, "umap"))


@dataclass(frozen=True)
class Options:
    """The command's options, as `commands` describes them."""

    source: Path
    outdir: Path
    groupby: str | None
    truth: str | None
    batch: str | None
    labels: Path | None
    encoding: str | None
    barcode_column: str | None
    resolution: float | None
    fail_below: float | None
    gate: str
    search: bool
    layer: str | None
    use_rep: str | None
    neighbors_key: str | None
    embedding: str
    n_seeds: int
    random_state: int
    n_jobs: int | None
    scheduler: str | None
    checkpoint: Path | None
    quiet: bool


def run(options: Options) -> bool:
    """Assess, write the results, and tell whether the gate was passed."""
    mpl.use("agg")
    outputs = plan_outputs(options.outdir, [options.source, options.labels])
    adata = read_cells(options.source)
    if options.labels:
        options = _join_labels(adata, options.labels, options)
    _check_columns(adata, options)

    shared: dict[str, Any] = {
        "random_state": options.random_state,
        "n_jobs": options.n_jobs,
        "progress": not options.quiet,
    }
    with _connect(options.scheduler) as client:
        running: dict[str, Any] = shared | {"client": client, "checkpoint": options.checkpoint}
        chosen = {
            name: getattr(options, name)
            for name in ("search", "layer", "use_rep", "neighbors_key", "n_seeds")
        }
        tl.assess(adata, batch_key=options.batch, **chosen, **running)
        summary = _summarise(adata, options)
        if options.groupby:
            summary["groupby"] = _audit(adata, options.groupby, options, shared, running)
    if options.truth:
        summary["truth"] = _score(adata, options.truth, options.groupby)
    if options.fail_below is not None:
        summary["gate"] = _gate(summary, options.gate, options.fail_below)
    _embed(adata, options)

    columns = [*filter(None, [options.groupby, options.truth]), "assess_labels", "assess_ecc", "assess_hplus"]
    columns += ["hplus", "subsample_stability", "ecs"] * bool(options.groupby) + ["jscore"] * bool(
        options.truth
    )
    columns += ["assess_coarse", "assess_fine"]
    page = render(adata, "assess", options.source.resolve().name)
    write_outputs(outputs, adata, adata.obs[list(dict.fromkeys(columns))], summary, page)
    click.echo("\n".join([*_describe(summary), f"Report: {outputs.report}"]))
    return summary.get("gate", {}).get("passed", True)


def _join_labels(adata: AnnData, path: Path, options: Options) -> Options:
    """Add the columns that the options name. If they name none, the file's only column is audited."""
    table = LabelReader(options.encoding, options.barcode_column).read(path, adata.obs_names)
    wanted = [name for name in dict.fromkeys([options.groupby, options.truth]) if name in table]
    if not wanted:
        missing = options.groupby or (None if options.truth in adata.obs else options.truth)
        options = replace(options, groupby=str(column_of(table, missing, path, "--groupby or --truth").name))
        wanted = [options.groupby]
    for name in wanted:
        if name in adata.obs:
            kept = f"{name}_input"
            while kept in adata.obs:
                kept += "_"
            warn(f"The data already has a column {name!r}. It is kept as {kept!r}.")
            adata.obs[kept] = adata.obs[name]
        adata.obs[name] = join(table[name], adata.obs_names, path)
    return options


def _check_columns(adata: AnnData, options: Options) -> None:
    for flag, name in (
        ("--groupby", options.groupby),
        ("--truth", options.truth),
        ("--batch", options.batch),
    ):
        if name is not None and name not in adata.obs:
            raise ValueError(
                f"{flag}: there is no column {name!r}. The data has {listing(adata.obs.columns)}."
            )
    if options.groupby:
        codes, names = encode(adata.obs[options.groupby], "--groupby")
        if not 1 < len(names) < np.count_nonzero(codes >= 0):
            raise ValueError(
                f"--groupby: {options.groupby!r} has {len(names):,} different values, so it is no clustering."
            )


@contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask. Install scclustval with its extra [dask].") from error
    with Client(address, timeout=15, set_as_default=False) as client:
        yield client


def _summarise(adata: AnnData, options: Options) -> dict[str, Any]:
    stored = StoredAssessment(adata, "assess")
    headline, details = verdict(stored)
    clusters = stored.clusters(stored["n_clusters"])
    return {
        "format_version": 1,
        "input": str(options.source),
        "n_cells": adata.n_obs,
        "verdict": " ".join([headline, *details]),
        **{name: stored[name] for name in ("stable", "n_clusters", "n_coarse", "n_fine", "resolution")},
        "mean_ecc": stored.obs("_ecc").astype(float).mean(),
        "candidates": stored.table("candidates"),
        "clusters": clusters.assign(warning=weaknesses(clusters)),
        "boundaries": stored.boundaries(),
        "params": dict(stored.params),
        "versions": versions(),
    }


def _audit(
    adata: AnnData, groupby: str, options: Options, shared: dict[str, Any], running: dict[str, Any]
) -> dict[str, Any]:
    """Test the user's clustering on the coordinates and the graph that were assessed."""
    assessed = adata.uns["assess"]
    coordinates = {name: assessed["params"][name] for name in ("use_rep", "n_pcs")}
    neighbors_key = "assess" if "connectivities_key" in assessed else options.neighbors_key
    resolution = options.resolution or _resolution_for(adata, groupby)
    tl.hplus(adata, groupby, metric=assessed["params"]["metric"], **coordinates, **shared)
    tl.subsample_stability(
        adata, groupby, resolution=resolution, neighbors_key=neighbors_key, **coordinates, **running
    )
    tl.ecs(adata, groupby, "assess_labels")
    clusters = Stored(adata, "subsample_stability").table("clusters")[
        ["cluster", "n_cells", "jaccard", "verdict"]
    ]
    separation = Stored(adata, "hplus").table("clusters")
    return {
        "column": groupby,
        "resolution": resolution,
        "hplus": adata.uns["hplus"]["value"],
        "ecs_to_recommended": adata.uns["ecs"]["mean"],
        "clusters": clusters.assign(
            hplus=separation["hplus_mean"], confused_with=separation["confused_with"]
        ),
    }


def _resolution_for(adata: AnnData, groupby: str) -> float:
    """Take the recorded resolution, or else the middle one of those whose k came closest."""
    try:
        return read.resolution_of(adata, groupby)
    except ValueError:
        ks = adata.uns["assess"]["runs"].groupby("resolution")["k"].median()
        gaps = (ks - adata.obs[groupby].nunique()).abs()
        closest = gaps.index[gaps == gaps.min()]
        return float(closest[len(closest) // 2])


def _score(adata: AnnData, truth: str, groupby: str | None) -> dict[str, Any]:
    tl.jscore(adata, truth, "assess_labels")
    scores = {"column": truth, "jscore": adata.uns["jscore"]["value"]}
    if groupby and groupby != truth:
        tl.jscore(adata, truth, groupby, key_added="groupby_jscore")
        scores["groupby_jscore"] = adata.uns["groupby_jscore"]["value"]
    return scores


def _gate(summary: dict[str, Any], score: str, threshold: float) -> dict[str, Any]:
    value = summary["mean_ecc"] if summary["stable"] else np.nan
    if score == "jscore":
        value = summary["truth"]["jscore"]
    elif score == "subsample":
        value = summary["groupby"]["clusters"]["jaccard"].min() if "groupby" in summary else np.nan
    return {"score": score, "value": value, "fail_below": threshold, "passed": bool(value >= threshold)}


def _embed(adata: AnnData, options: Options) -> None:
    kind = options.embedding
    if kind == "auto":
        kind = next((name for limit, name in _AUTO_EMBEDDING if adata.n_obs <= limit), "none")
    if kind != "none" and not {"X_umap", "X_tsne"} & adata.obsm.keys():
        params = adata.uns["assess"]["params"]
        points = read.representation(adata, params["use_rep"], params["n_pcs"])
        adata.obsm[f"X_{kind}"] = layout(points, kind, options.random_state, Threads(options.n_jobs))


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    yield summary["verdict"]
    if audit := summary.get("groupby"):
        n_stable = (audit["clusters"]["verdict"] == "stable").sum()
        yield (
            f"{audit['column']}: {n_stable} of {len(audit['clusters'])} clusters are stable in subsamples; "
            f"H+ {audit['hplus']:.3f}."
        )
    if truth := summary.get("truth"):
        own = (
            f" ({summary['groupby']['column']}: {truth['groupby_jscore']:.3f})"
            if "groupby_jscore" in truth
            else ""
        )
        yield f"J-score against {truth['column']}: {truth['jscore']:.3f}{own}."
    if gate := summary.get("gate"):
        value = "undefined" if np.isnan(gate["value"]) else f"{gate['value']:.3f}"
        outcome = "passed" if gate["passed"] else "FAILED"
        yield f"Gate {outcome}: {gate['score']} is {value}, and must reach {gate['fail_below']:g}."
