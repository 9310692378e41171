"""The runs that each setting of a comparison gets."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering import Method, Openings
from .._core import checks, digest
from .._runs import Runner
from .ensemble import Ensemble, open_ensemble
from .sweep import choose_resolutions

COMPARISON_RESOLUTIONS = (0.3, 0.6, 1.0)
PIPELINE_RESOLUTIONS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0)
ECC_PRECISION = 0.02  # how close a setting's mean ECC comes to that of all seeds

_FIRST_SEEDS, _MORE_SEEDS = 10, 4  # with fewer at first, a rarer partition too often goes unseen
_STANDARD_ERRORS = 3.3  # fit within the precision

Setting: TypeAlias = dict[str, Any]  # the columns that name it in a table


class Trial(NamedTuple):
    """One setting, and its runs. The ensemble may hold more."""

    setting: Setting
    ensemble: Ensemble
    runs: pd.DataFrame


class Trials:
    """Every setting gets all seeds at the same resolutions. The first graph scales the default ones."""

    def __init__(
        self,
        resolutions: list[float] | None,
        seeds: Sequence[int],
        method: Method,
        runner: Runner,
        ecs_threshold: float = 1.0,
    ) -> None:
        self.resolutions, self.seeds, self.method, self.runner = resolutions or [], seeds, method, runner
        self.ecs_threshold = checks.proportion("ecs_threshold", ecs_threshold)

    @property
    def params(self) -> dict[str, Any]:
        """The settings as plain values."""
        runs = {"resolutions": self.resolutions, "n_seeds": len(self.seeds), "random_state": self.seeds[0]}
        return runs | {"ecs_threshold": self.ecs_threshold} | self.method.params

    def run(
        self,
        setting: Setting,
        adjacency: sparse.csr_matrix,
        method: Method | None = None,
        openings: Openings | None = None,
    ) -> Trial:
        """Cluster one setting's graph."""
        self._scale_to(adjacency)
        with self.open(adjacency, method or self.method, openings) as ensemble:
            return Trial(setting, ensemble, self._cluster(ensemble))

    def open(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> AbstractContextManager[Ensemble]:
        """Provide the ensemble of a graph."""
        return open_ensemble(
            adjacency, method, self.runner, ecs_threshold=self.ecs_threshold, openings=openings
        )

    def _scale_to(self, adjacency: sparse.csr_matrix) -> None:
        self.resolutions = self.resolutions or choose_resolutions(
            None, self.method, adjacency, COMPARISON_RESOLUTIONS
        )

    def _cluster(self, ensemble: Ensemble) -> pd.DataFrame:
        return ensemble.run(self.resolutions, self.seeds)


class SharedTrials(Trials):
    """The trials of a pipeline. Equal graphs share their runs, and seeds are added only while in doubt.

    For `survival`, each setting also gets one run at every resolution of the `reach`.
    """

    def __init__(
        self,
        resolutions: list[float] | None,
        seeds: Sequence[int],
        method: Method,
        runner: Runner,
        *,
        survival: bool,
    ) -> None:
        super().__init__(resolutions, seeds, method, runner)
        self.sweep, self._survival = self.resolutions, survival
        self._ensembles: dict[tuple[str, Method], Ensemble] = {}

    @property
    def reach(self) -> list[float]:
        """The resolutions of the last step, and one beyond: a denser graph needs it for fine clusters."""
        return [*self.sweep, 1.5 * self.sweep[-1]]

    def open(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> AbstractContextManager[Ensemble]:
        """Provide the ensemble of a graph, with all runs that it has had."""
        key = digest(adjacency.indptr, adjacency.indices, adjacency.data), method
        earlier = self._ensembles.setdefault(key, Ensemble(self.runner.threads))
        return open_ensemble(adjacency, method, self.runner, openings=openings, earlier=earlier)

    def centre_on(self, resolution: float, adjacency: sparse.csr_matrix) -> None:
        """Compare the settings at the user's resolution, and add that to the sweep."""
        self._scale_to(adjacency)
        self.resolutions, self.sweep = [resolution], sorted({*self.sweep, resolution})

    def settle(self, ensemble: Ensemble, resolutions: Sequence[float], n_averaged: int) -> pd.DataFrame:
        """Add seeds at each resolution until a mean of `n_averaged` such ECCs is precise enough."""
        allowed = ECC_PRECISION / _STANDARD_ERRORS * np.sqrt(n_averaged)
        settled, in_doubt, n_seeds = [], list(resolutions), _FIRST_SEEDS
        while in_doubt:
            runs, in_doubt = ensemble.run(in_doubt, self.seeds[:n_seeds]), []
            share_left = 1 - n_seeds / len(self.seeds)
            for resolution, own in runs.groupby("resolution"):
                if share_left > 0 and ensemble.ecc_error(own) * np.sqrt(share_left) > allowed:
                    in_doubt.append(resolution)
                else:
                    settled.append(own)
            n_seeds += _MORE_SEEDS
        return pd.concat(settled).sort_values(["resolution", "seed"], ignore_index=True)

    def _scale_to(self, adjacency: sparse.csr_matrix) -> None:
        super()._scale_to(adjacency)
        self.sweep = self.sweep or choose_resolutions(None, self.method, adjacency, PIPELINE_RESOLUTIONS)

    def _cluster(self, ensemble: Ensemble) -> pd.DataFrame:
        if self._survival:
            ensemble.run(self.reach, self.seeds[:1])
        return self.settle(ensemble, self.resolutions, len(self.resolutions))
