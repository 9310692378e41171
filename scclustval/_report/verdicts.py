"""An assessment in plain words."""

from typing import NamedTuple

import pandas as pd

from .._anndata import Stored
from .._stability import MAX_HPLUS, MIN_CLUSTER_CELLS, MIN_ECC, STABLE_JACCARD


class Verdict(NamedTuple):
    """A headline, and the sentences that follow it."""

    headline: str
    details: list[str]


def verdict(stored: Stored) -> Verdict:
    """Say what `tl.assess` found."""
    candidates = stored.table("candidates")
    if not stored["stable"]:
        details = [
            "The cells may form one population or a continuum, so any clusters would be arbitrary cuts."
        ]
        if len(candidates):
            details.append(f"The closest was k = {candidates['k'][0]}: {candidates['reason'][0]}.")
        return Verdict("No stable clustering was found.", details)
    best, ecc = candidates.iloc[0], stored.obs("_ecc")
    details = [
        f"They hold when the seed changes (mean ECC {best['ecc']:.2f}) and when cells are left out (the "
        f"weakest cluster's Jaccard index is {best['jaccard']:.2f}).",
        f"{(ecc < 0.5).sum():,} of {len(ecc):,} cells change cluster often (ECC below 0.5).",
    ]
    if others := sorted(candidates.query("stable and not recommended")["k"]):
        details.append(f"Also stable: k = {', '.join(map(str, others))}.")
    return Verdict(f"Use {best['k']} clusters.", details)


def weaknesses(clusters: pd.DataFrame) -> pd.Series:
    """Name what is weak about each cluster of the table `clusters`, if anything."""
    flags = pd.DataFrame(
        {
            "changes with the seed": clusters["ecc"] < MIN_ECC,
            "changes in subsamples": clusters["jaccard"] < STABLE_JACCARD,
            "only a few cells": clusters["n_cells"] < MIN_CLUSTER_CELLS,
            "poorly separated": clusters["hplus"] > MAX_HPLUS,
        }
    )
    return pd.Series(
        ["; ".join(flags.columns[row]) for row in flags.to_numpy()], clusters.index, dtype=object
    )
