"""An assessment in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from .._anndata import StoredAssessment, StoredAudit
from .._core import counted, spelled
from .._evidence import MIN_CELLS
from .._stability import STABLE_JACCARD

_MIN_ECC, _MAX_HPLUS = 0.9, 0.4


class Verdict(NamedTuple):
    """A headline, and the sentences that follow it."""

    headline: str
    details: list[str]

    @property
    def text(self) -> str:
        """All of it, as a paragraph."""
        return " ".join([self.headline, *self.details])


def verdict(stored: StoredAssessment) -> Verdict:
    """Say what `tl.assess` found."""
    k = stored["n_clusters"]
    details: list[str] = []
    n_batch = int(stored.boundaries()["batch"].sum()) if stored.has_tree else 0
    if stored["stable"]:
        headline = f"Use {k} clusters."
        details += _kinds(stored.clusters(k)) if stored.has_tree else []
    elif k > 1:
        headline = "No stable clustering was found: the cells form a continuum."
        details.append(
            f"No boundary has a gap. The {k} clusters are reproducible stretches of it, not types."
        )
    else:
        headline = "No stable clustering was found."
        if not n_batch:
            details.append("The cells look like one population, so any clusters would be arbitrary cuts.")
    if n_batch:
        details.append(
            f"Only batches ({stored.params['batch_key']}) draw {counted(n_batch, 'boundary', 'boundaries')}, "
            "merged here and kept at the fine level. Integrate the batches and assess again; if each batch "
            "should hold types of its own, use the fine level."
        )
    details += _other_levels(stored)
    if k > 1:
        ecc = stored.obs("_ecc")
        details.append(
            f"Across seeds the mean ECC is {ecc.mean():.2f}, and {(ecc < 0.5).sum():,} of {len(ecc):,} cells "
            "change cluster often (ECC below 0.5)."
        )
    if "source" in stored.entry:
        details.append(stored["source"])
    return Verdict(headline, details)


def _kinds(clusters: pd.DataFrame) -> Iterator[str]:
    phrases = {
        "distinct": "Distinct, with a gap to every neighbour",
        "continuous": "Reproducible parts of a continuum",
        "too small": "Too few cells to tell whether there is a gap",
    }
    if (clusters["verdict"] == "distinct").all():
        yield "All are distinct, with a gap to every neighbour."
        return
    for kind, phrase in phrases.items():
        if names := list(clusters.loc[clusters["verdict"] == kind, "cluster"]):
            yield f"{phrase}: {spelled(names, 20)}."


def _other_levels(stored: StoredAssessment) -> Iterator[str]:
    others = [
        f"{stored.key}_{name} has {k}" for name, k in stored.levels.items() if k != stored["n_clusters"]
    ]
    if others:
        yield f"For broader or finer clusters: {spelled(others)}."


def weaknesses(clusters: pd.DataFrame) -> pd.Series:
    """Name what is weak about each cluster of the table `clusters`, if anything."""
    flags = pd.DataFrame(
        {
            "changes with the seed": clusters["ecc"] < _MIN_ECC,
            "changes in subsamples": clusters["jaccard"] < STABLE_JACCARD,
            "only a few cells": clusters["n_cells"] < MIN_CELLS,
            "poorly separated": clusters["hplus"] > _MAX_HPLUS,
        }
    )
    return pd.Series(
        ["; ".join(flags.columns[row]) for row in flags.to_numpy()], clusters.index, dtype=object
    )


def audit_headline(stored: StoredAudit) -> str:
    """Say how many of the audited clusters need attention."""
    n_faulty, clusters = (
        len(stored.needing_attention()),
        f"{len(stored.clusters())} clusters in {stored.groupby}",
    )
    if n_faulty == 0:
        return f"None of the {clusters} needs attention"
    return f"{n_faulty} of the {clusters} {'needs' if n_faulty == 1 else 'need'} attention"
