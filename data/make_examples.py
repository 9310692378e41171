"""Write the simulated example inputs that lie beside this script."""

from pathlib import Path

import numpy as np
import pandas as pd

import scclustval as ccv

folder, rng = Path(__file__).parent, np.random.default_rng(0)
adata = ccv.datasets.simulate(400, 200, n_types=4, separation=2.0)
adata.obs_names = ["".join(rng.choice(list("ACGT"), 16)) + "-1" for _ in range(adata.n_obs)]
adata.obs = adata.obs[["label"]]
adata.write_h5ad(folder / "example.h5ad", compression="gzip")

# A clustering with one fault, which an audit should find: the first type is split at random.
types = adata.obs["label"].cat.codes.to_numpy()
clusters = pd.DataFrame(
    {"cluster": np.where(types == 0, rng.choice([0, 4], len(types)), types)}, adata.obs_names
)
clusters.sample(frac=1, random_state=0).to_csv(folder / "example_clusters.csv")
adata.obs.to_csv(folder / "example_types.tsv", sep="\t", index_label="barcode")
