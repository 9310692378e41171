"""A section for each of the further checks: its plot, and how to read it."""

import base64
import io
import threading
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd
from anndata import AnnData

from .. import get, pl
from .._advice import Summary
from .._anndata import Stored, stored_functions

_DPI, _MAX_ROWS = 110, 200
_drawing = threading.Lock()  # matplotlib is not safe in threads

# The title of each plot, and how to read it.
_GUIDES = {
    "stability": (
        "Which clusters survive other settings",
        "A box shows how consistent the cells are across seeds (ECC), where 1 is best. "
        "A band marks the setting "
        "that was chosen, or your own. In the last panel, a cluster is red in a setting that loses it.",
    ),
    "assess": ("The candidates", "Each column is a clustering, and the bands show how its clusters split."),
    "score_integrations": (
        "Which integration to use",
        "A weak integration leaves a cell type split by sample. One that goes too far fuses different types.",
    ),
    "hplus": (
        "Separation (H+)",
        "H+ is the chance that a distance within a cluster is larger than one between clusters, so 0 is "
        "best.",
    ),
    "subsample_stability": (
        "Stability in subsamples",
        "Subsamples were clustered at one single resolution. A cluster with a Jaccard index of 0.85 comes "
        "back whole, and one under 0.6 does not. One resolution seldom suits every cell type, so a "
        "cluster that is well separated can still be called unstable here, if this resolution cuts it into "
        "pieces or joins it to another. The verdicts at the top use many resolutions: go by those.",
    ),
    "jscore": (
        "Match with known classes (J-score)",
        "A perfect match has one dark square, with both frames, in each row and column.",
    ),
    "ecs": (
        "Two clusterings compared (ECS)",
        "A cell with a similarity (ECS) near 1 is grouped with the same cells in both clusterings.",
    ),
    "ecc": ("Consistency of several clusterings (ECC)", "The clusterings disagree about the dark cells."),
    "seed_stability": (
        "Stability across seeds",
        "Dark cells change their companions from one seed to the next.",
    ),
    "resolution_stability": (
        "Stability across resolutions",
        "Trust a number of clusters whose dots are large and yellow over several resolutions.",
    ),
    "method_stability": (
        "Algorithms",
        "Prefer an algorithm with high boxes, and a number of clusters that all agree on.",
    ),
    "feature_stability": (
        "Sets of genes",
        "Prefer a set with a high ECC, at a size where adding genes no longer "
        "changes the clusters (a high ECS).",
    ),
    "graph_stability": (
        "Graphs",
        "Prefer a graph with a high ECC, where the number of clusters has levelled off.",
    ),
    "knn_connectivity": (
        "Connectivity",
        "A graph gives at least as many clusters as it has components, so take enough neighbours for "
        "the curve to level off.",
    ),
    "score_clusterings": (
        "Scores of several clusterings",
        "Look for the number of clusters at which H+ dips and the silhouette peaks.",
    ),
    "pac": (
        "Consensus (PAC)",
        "Prefer a number of clusters with few ambiguous pairs, once its curve over the repeats is flat.",
    ),
    "marker_overlap": (
        "Marker overlap",
        "Dark cells would be described by different marker genes in the two clusterings.",
    ),
    "gram": ("Gram matrix", "Cells of one cluster have similar rows, so real clusters appear as blocks."),
    "gram_cluster": ("Gram clustering", "The ring marks the number of clusters that was chosen."),
}
_CLUSTER_COLUMNS = {
    "hplus": {"hplus_mean": "H+", "confused_with": "most confused with"},
    "subsample_stability": {"groupby": "labels", "jaccard": "Jaccard", "verdict": "at this resolution"},
}


class Section(NamedTuple):
    """One result. If it could not be drawn, `problem` says why."""

    key: str
    title: str
    subject: str
    guide: str
    image: str
    problem: str
    table: pd.DataFrame | None
    summary: Summary | None
    is_open: bool


def sections(adata: AnnData, undrawn: Collection[str] = ()) -> list[Section]:
    """Describe every stored result that has a plot, in a fixed order. Some keys may get only their table."""
    functions = {
        key: function.split(".")[1]
        for key, function in sorted(stored_functions(adata).items())
        if function != "tl.assess" or not Stored(adata, key)["nested"]  # the page draws a tree itself
    }
    return [
        _section(Stored(adata, key), name, is_drawn=key not in undrawn)
        for name in _GUIDES
        for key in functions
        if functions[key] == name and (key not in undrawn or name in _CLUSTER_COLUMNS)
    ]


def _section(stored: Stored, name: str, *, is_drawn: bool) -> Section:
    inputs = [
        str(stored.params[p])
        for p in ("groupby", "truth", "pred", "a", "b")
        if stored.params.get(p) is not None
    ]
    image, problem, table = "", "", None
    try:
        image = _image(getattr(pl, name), stored) if is_drawn else ""
    except (KeyError, ValueError) as error:  # a deleted column, or too many clusters to draw
        problem = str(error.args[0])
    if name in _CLUSTER_COLUMNS:
        columns = {"cluster": "cluster", "n_cells": "cells"} | _CLUSTER_COLUMNS[name]
        table = stored.table("clusters")[list(columns)].rename(columns=columns).head(_MAX_ROWS)
    title, guide = _GUIDES[name]
    summary = None if name in ("gram", "assess") else get.summary_of(stored)
    is_open = name in ("stability", "score_integrations")
    return Section(
        stored.key, title, " against ".join(inputs), guide, image, problem, table, summary, is_open
    )


def _image(plot: Any, stored: Stored) -> str:
    buffer = io.BytesIO()
    with _drawing, pl.detached_figures(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables spell such labels
        figure = plot(stored.adata, stored.key, show=False).figure
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
