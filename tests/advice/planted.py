"""Counts of a few kinds of cells, each with the genes that a test raises in it."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

QUICK = {"progress": False, "n_subsamples": 6}
RIBOSOMAL = [f"RPL{number}" for number in range(3, 23)]
CYCLE = ["MKI67", "TOP2A", "CDK1", "NUSAP1", "UBE2C", "BIRC5", "TPX2", "NDC80", "CKS2", "NUF2"]
GENES = pd.Index([*(f"g{gene}" for gene in range(570)), *RIBOSOMAL, *CYCLE])
A, B, C, OTHER = slice(0, 25), slice(25, 50), slice(50, 75), slice(100, 160)


def cells(**kinds):
    """Draw counts. Each kind has its number of cells, and then genes with the factor that raises them."""
    rng, labels, counts = np.random.default_rng(0), [], []
    for name, (n_cells, *raised) in kinds.items():
        means = np.where(GENES.isin(RIBOSOMAL), 5.0, 0.4)
        for genes, factor in raised:
            means[genes] *= factor
        counts.append(rng.poisson(means, (n_cells, len(GENES))))
        labels += [name] * n_cells
    obs = pd.DataFrame({"label": labels}, [f"cell{cell}" for cell in range(len(labels))])
    return AnnData(sparse.csr_matrix(np.vstack(counts), dtype=np.float32), obs, pd.DataFrame(index=GENES))


def joined(adata, column):
    """List the sets of kinds that share a label."""
    main = pd.crosstab(adata.obs["label"], adata.obs[column]).idxmax(axis=1)
    return sorted("+".join(kinds) for kinds in main.groupby(main.to_numpy()).groups.values())
