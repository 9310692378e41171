"""One step of ClustAssess: the result of its own function, or its part of the whole pipeline's."""

import pandas as pd
from anndata import AnnData

from .._errors import InputValueError
from .read import check_adata
from .results import Stored

# Each step's function, and a table that a result has if the step was done.
_STEPS = {
    "genes": ("feature_stability", "by_step"),
    "connectivity": ("knn_connectivity", "components"),
    "graph": ("graph_stability", "by_graph"),
    "algorithm": ("method_stability", "agreement"),
    "resolution": ("resolution_stability", "by_k"),
}


class StoredStep(Stored):
    """The tables of a step. Its function's own name as `key` also finds the result of `tl.stability`."""

    def __init__(self, adata: AnnData, key: str, step: str) -> None:
        check_adata(adata)
        name, table = _STEPS[step]
        if key == name and key not in adata.uns and "stability" in adata.uns:
            key = "stability"
        super().__init__(adata, key, f"tl.{name}", "tl.stability", "tl.assess")
        self.step, self.is_of_pipeline = step, self["function"] != f"tl.{name}"
        if table not in self.entry:
            raise InputValueError(
                f'The step on the {step} was not done for adata.uns["{key}"]. Run ccv.tl.{name} for it.'
            )

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table, under the name that the step's own function gives it."""
        return super().table(f"{self.step}_{name}" if f"{self.step}_{name}" in self.entry else name)

    @property
    def chosen(self) -> str:
        """The setting that the pipeline went on with, if this is part of one."""
        choices = self.entry.get("choices", pd.DataFrame(columns=["step", "setting"]))
        return next(iter(choices["setting"][choices["step"] == self.step]), "")

    @property
    def role(self) -> str:
        """What to call that setting."""
        return "baseline" if self.is_of_pipeline and self.params.get("groupby") else "chosen"


def stored_steps(stored: Stored) -> dict[str, StoredStep]:
    """Give the steps that a pipeline has done."""
    done = [step for step, (_, table) in _STEPS.items() if table in stored.entry]
    return {step: StoredStep(stored.adata, stored.key, step) for step in done}
