"""Turn what earlier releases stored into today's layout. No other file knows theirs.

Format 1 had three layouts. Release 0.1 stored candidates that are not nested, 0.2 a tree and an audit without
actions, and 0.3 no boundaries for the levels of a tree. The object itself is never changed.

A result of 0.1 becomes a tree without forks, whose three levels are all its recommended clustering. Its other
candidates stay in the tables and in `obsm`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.findings import (
    AUDIT_TABLES,
    TREE_TABLES,
    AuditFindings,
    Columns,
    TreeFindings,
    completed,
    load_findings,
)
from .._evidence.gathering import affordable_seeds
from .._stability.ensemble import tree_tables
from .._text.summaries import status_and_problems
from .._text.vocabulary import FLAGS, VERDICTS
from . import read

FORMAT_VERSION = 2

_BEFORE_0_5 = ("0.1.", "0.2.", "0.3.", "0.4.")
_NO_REASON = "This result comes from an earlier release. Run it again for a reason and for markers."
_NO_SCOPE = {
    "skipped": [],
    "note": "",
    "n_samples": 0,
    "likely_batch_key": "",
    "confounded": False,
    "n_copies": 0,
    "n_unmeasured_genes": 0,
    "rules_revision": 1,
}


def upgraded(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Give `uns[key]` in today's layout."""
    entry = adata.uns[key]
    if entry["format_version"] == 1:
        entry = _from_format_1(adata, key)
    entry = _source_facts(entry) | dict(entry)
    if entry["version"].startswith(_BEFORE_0_5):
        entry |= _by_earlier_rules(adata, key, entry)
    if entry["function"] == "tl.resolution_stability" and "tree" not in entry:
        return {**entry, **_tree(adata, key)}
    if "choices" in entry and "reason" not in entry["choices"]:
        entry["choices"] = entry["choices"].assign(reason="")
    if entry["function"] == "tl.stability":
        return {"split_by_sample": "", **entry}
    if tables := {"tl.assess": TREE_TABLES, "tl.audit": AUDIT_TABLES}.get(entry["function"]):
        entry = _with_every_column(entry, tables)
        return entry if "status" in entry else with_status(_cell_facts(entry, adata.n_obs) | entry)
    return entry


def with_status(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Sum up the findings of an assessment or an audit in `status` and `problems`."""
    kind = TreeFindings if entry["function"] == "tl.assess" else AuditFindings
    status, problems = status_and_problems(load_findings(kind, entry))
    return {**entry, "status": status, "problems": problems}


def _cell_facts(entry: Mapping[str, Any], n_obs: int) -> dict[str, Any]:
    """Advise integrating where the summary did: if a cluster had that action, or a tree joined samples."""
    clusters, n_joined = entry["clusters"], 0
    if entry["function"] == "tl.assess":
        clusters, splits = clusters[clusters["k"] == entry["n_clusters"]], entry["splits"]
        n_joined = _n_joined_across_samples(splits[splits["k"] <= entry["n_fine"]])
    n_to_integrate = max(n_joined, clusters["n_cells"][clusters["action"] == "integrate"].sum())
    return {
        "n_cells": int(clusters["n_cells"].sum()) or n_obs,
        "n_to_integrate": 0 if entry["confounded"] else int(n_to_integrate),
        "wrong_coordinates": False,
    }


def _n_joined_across_samples(splits: pd.DataFrame) -> int:
    """Count the cells below any fork that only samples draw."""
    joined: set[tuple[int, str]] = set()
    n_cells = 0
    for row in splits.sort_values("k").itertuples():
        is_inside = (row.parent_k, row.parent) in joined
        if is_inside or row.merged_as_batch:
            joined.add((row.k, row.cluster))
            n_cells += 0 if is_inside else row.n_cells
    return n_cells


def _source_facts(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Give what the parameters say of the coordinates and the graph. 0 means that it is not known."""
    params = entry["params"]
    use_rep = params.get("use_rep")
    return {
        "n_dimensions": params.get("n_pcs") or 0,
        "n_pca_genes": len(entry.get("genes", ())),
        "is_pca": "genes" in entry or (isinstance(use_rep, str) and use_rep == "X_pca"),
        "graph_kind": "",
        "graph_neighbors": 0,
    }


def _by_earlier_rules(adata: AnnData, key: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Add what the rules of stability decided before they changed, so that today's are not applied."""
    added: dict[str, Any] = {"has_earlier_rules": True}
    if entry["function"] == "tl.stability":
        skipped = [*entry["skipped"].to_numpy(), ("components", "this result is from an earlier release")]
        added["skipped"] = pd.DataFrame(skipped, columns=["step", "reason"])
    elif entry["function"] == "tl.resolution_stability":
        by_k, n_seeds = entry["by_k"], entry["params"]["n_seeds"]
        is_frequent = by_k["n_runs"] >= min(30, n_seeds)
        added["by_k"] = by_k.assign(stable=is_frequent & (by_k["ecc_mean"] >= 0.9))
    elif entry["function"] == "tl.feature_stability" and f"{key}_genes" in adata.var:
        added["n_features"] = (adata.var[f"{key}_genes"] == 1).sum()
    return added


def _tree(adata: AnnData, key: str) -> dict[str, pd.DataFrame]:
    """Work out how the clusters of a sweep split, if its labels are still there."""
    labels, ecc = (adata.obsm.get(f"{key}_{name}") for name in ("labels", "ecc"))
    if labels is None or ecc is None:
        return {}
    codes = {int(k): labels[k].astype(int).to_numpy() for k in labels}
    return tree_tables(codes, {k: ecc[str(k)].to_numpy() for k in codes})


def _with_every_column(entry: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, Any]:
    """Add the tables and columns that came later. A flag that came later was not checked."""
    skipped = [*entry["skipped"], *(flag for flag in FLAGS if flag not in entry["clusters"])]
    added = {name: completed(entry.get(name), columns) for name, columns in tables.items()}
    return {**entry, **added, "skipped": list(dict.fromkeys(skipped))}


def _from_format_1(adata: AnnData, key: str) -> dict[str, Any]:
    entry = {"source": "", "libraries": "", "label_digests": "{}", "params": {}, **adata.uns[key]}
    params = read.stored_params(adata, key)
    if "graph_key" not in entry and params.get("obsp") is not None:
        entry["graph_key"] = params["obsp"]
    elif "graph_key" not in entry and params.get("neighbors_key") in adata.uns:
        entry["graph_key"] = read.graph_key(adata, params["neighbors_key"], None)
    if entry["function"] == "tl.assess":
        entry = _assessment(entry, adata.obs.get(f"{key}_agreement"))
    if entry["function"] in ("tl.assess", "tl.audit"):
        entry = _NO_SCOPE | entry | _advice(entry)
    return entry


def _assessment(entry: dict[str, Any], agreement: pd.Series | None) -> dict[str, Any]:
    k, splits = entry["n_clusters"], entry["splits"]
    if "batch" in splits and "merged_as_batch" not in splits:  # 0.2 marked only the forks that it merged
        splits = splits.assign(merged_as_batch=splits["batch"])
    return (
        {"n_coarse": k, "n_fine": k, "n_fewest": k, "n_most": k}
        | entry
        | {
            "nested": "n_fine" in entry,
            "splits": splits,
            "agreement": np.nan if agreement is None else float(agreement.mean()),
        }
    )


def _advice(entry: dict[str, Any]) -> dict[str, Any]:
    """Give each cluster an action, and words for the summary."""
    clusters = entry["clusters"]
    if "verdict" not in clusters:
        return {"clusters": clusters.assign(reason=_NO_REASON)}
    flags = clusters[[flag for flag in FLAGS if flag in clusters]]
    labels = [
        [FLAGS[flag].label for flag in flags.columns[marks]] or [VERDICTS[verdict].label]
        for marks, verdict in zip(flags.to_numpy(dtype=bool), clusters["verdict"], strict=True)
    ]
    clusters = clusters.assign(why=[f"{', '.join(words).capitalize()}." for words in labels])
    if "action" in clusters:
        partners = clusters["nearest"].where(clusters["condition"] != "", "")
        return {"clusters": clusters.assign(condition_partner=partners)}

    # 0.2 compared no genes, which is not enough to advise a merge or a removal. It stored the number of
    # subsamples that was asked for, and not the smaller one that large data gets.
    is_sound = clusters["verdict"].isin(["distinct", "continuous"]) & ~flags.any(axis=1)
    n_cells = clusters["n_cells"].sum() if "k" not in clusters else clusters.query("k == 2")["n_cells"].sum()
    n_subsamples = len(affordable_seeds(0, int(entry["params"]["n_subsamples"]), n_cells))
    return {
        "clusters": clusters.assign(
            action=np.where(is_sound, "keep", "check"), reason=clusters.get("reason", _NO_REASON)
        ),
        "params": {**entry["params"], "n_subsamples": n_subsamples},
    }
