"""Counts or coordinates drawn from known cell types."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputValueError
from .._runs.threads import Threads, blocks

_MARKER_SHARE = 0.1  # of the genes, for each type and subtype
_SUBTYPE_EFFECT = 0.6  # relative to a type's
_GRADIENT_EFFECT = 1.5  # of either end of the continuum, relative to a type's
_MEAN_COUNT = 0.4  # per gene and cell
_DISPERSION = 0.2
_VALUES_PER_BLOCK = 2_000_000

# For `hard=True`. Distances are in units of the noise.
_N_LINEAGES, _N_SUBTYPES, _N_DIMENSIONS = 6, 3, 30
_LINEAGE_DISTANCE, _SUBTYPE_DISTANCE, _GRADIENT = 20, 6, 2
_SIZE_CONCENTRATION = 1.2


@shared_docs
def simulate(
    n_cells: int = 2000,
    n_genes: int = 500,
    *,
    n_types: int = 5,
    n_subtypes: int = 1,
    n_rare: int = 0,
    rare_fraction: float = 0.01,
    separation: float = 1.5,
    continuum: float = 0.0,
    hard: bool = False,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> AnnData:
    """Simulate negative binomial counts for cells of known types.

    Each type shifts a random tenth of the genes. Library sizes are log-normal. Cells are drawn in
    blocks, so memory grows only with the sparse result.

    Parameters
    ----------
    n_cells, n_genes
        The size of the matrix.
    n_types
        The number of common types, which are equally frequent.
    n_subtypes
        Split each common type into this many subtypes, which differ less than types do.
    n_rare
        The number of rare types, in addition to the common ones.
    rare_fraction
        The share of the cells in each rare type.
    separation
        The typical natural-log fold change of a type's marker genes.
    continuum
        The share of the cells that form an even gradient between two further states, beside the types.
    hard
        Give 30 coordinates instead of counts: six lineages about 20σ apart, each of three subtypes about 6σ
        apart, with Dirichlet(1.2) sizes, two gradients of 2σ in each subtype, and noise of 1σ. Round, distant
        types make clustering easy and fast; these do not. Only `n_cells` and `random_state` apply.
    {random_state}
    {threads}

    Returns
    -------
    Counts in `X` (CSR, float32), the finest true group in `obs["label"]`, and its type in `obs["type"]`.
    The gradient is called `"continuum"` in both, and `obs["position"]` places its cells on it.

    Examples
    --------
    >>> simulate(200, 50, n_types=2, n_subtypes=2, n_rare=1).obs["label"].cat.categories.tolist()
    ['type0.0', 'type0.1', 'type1.0', 'type1.1', 'rare0']
    """
    checks.integer("n_genes", n_genes, minimum=1)
    checks.integer("n_types", n_types, minimum=1)
    checks.integer("n_subtypes", n_subtypes, minimum=1)
    checks.integer("n_rare", n_rare, minimum=0)
    checks.integer("n_cells", n_cells, minimum=1)
    checks.number("rare_fraction", rare_fraction, maximum=1)
    checks.number("separation", separation)
    threads = Threads(n_jobs, progress)
    rng = np.random.default_rng(checks.seed(random_state))
    if hard:
        return _close_subtypes(n_cells, rng)

    n_common = n_types * n_subtypes
    n_gradual = round(checks.proportion("continuum", continuum) * n_cells)
    rare_size = max(1, round(rare_fraction * n_cells))
    n_common_cells = n_cells - n_gradual - n_rare * rare_size
    if n_common_cells < n_common:
        raise InputValueError(
            f"`n_cells`={n_cells} is too few for {n_common} common groups and {n_rare} rare types of "
            f"{rare_size} cells. Raise it, or ask for fewer or rarer types or less `continuum`."
        )
    other_sizes = {f"rare{i}": rare_size for i in range(n_rare)}
    if n_gradual:
        other_sizes["continuum"] = n_gradual
    types = [*(f"type{i}" for i in range(n_types)), *other_sizes]
    subtypes = [*(f"type{i}.{j}" for i in range(n_types) for j in range(n_subtypes)), *other_sizes]
    type_of_group = np.append(np.arange(n_types).repeat(n_subtypes), np.arange(n_types, len(types)))
    other_groups = np.arange(n_common, len(subtypes)).repeat(list(other_sizes.values()))
    groups = rng.permutation(np.append(np.arange(n_common_cells) % n_common, other_groups))

    baseline = rng.normal(size=n_genes)
    log_means = baseline + _shifts(rng, len(types), n_genes, separation)[type_of_group]
    if n_subtypes > 1:
        log_means[:n_common] += _shifts(rng, n_common, n_genes, separation * _SUBTYPE_EFFECT)
    means = _scaled(np.exp(log_means))
    start, end = _scaled(np.exp(log_means[-1] + _shifts(rng, 2, n_genes, separation * _GRADIENT_EFFECT)))
    positions = np.where(groups == n_common + n_rare, rng.random(n_cells), np.nan)

    def draw(cells: slice) -> sparse.csr_matrix:
        block_rng = np.random.default_rng([random_state, 1, cells.start])
        expected = means[groups[cells]]
        is_gradual = ~np.isnan(positions[cells])
        expected[is_gradual] = _scaled(start * (end / start) ** positions[cells][is_gradual, None])
        expected *= block_rng.lognormal(0, 0.25, (cells.stop - cells.start, 1))
        rates = block_rng.gamma(1 / _DISPERSION, expected * _DISPERSION)
        return sparse.csr_matrix(block_rng.poisson(rates), dtype=np.float32)

    counts = list(threads.map(draw, blocks(n_cells, _VALUES_PER_BLOCK // n_genes), "Simulating"))
    obs = _true_labels(groups, subtypes if n_subtypes > 1 else types, type_of_group[groups], types)
    if n_gradual:
        obs["position"] = positions
    var = pd.DataFrame(index=[f"gene{i}" for i in range(n_genes)])
    return AnnData(sparse.vstack(counts, format="csr"), obs=obs, var=var)


def _scaled(means: np.ndarray) -> np.ndarray:
    return means * (_MEAN_COUNT / means.mean(axis=1, keepdims=True))


def _shifts(rng: np.random.Generator, n_groups: int, n_genes: int, size: float) -> np.ndarray:
    """Draw log fold changes for a random set of marker genes in each group."""
    shape = (n_groups, n_genes)
    is_marker = rng.permuted(np.broadcast_to(np.arange(n_genes) < _MARKER_SHARE * n_genes, shape), axis=1)
    return is_marker * size * rng.uniform(0.5, 1.5, shape) * rng.choice([-1, 1], shape, p=[0.3, 0.7])


def _close_subtypes(n_cells: int, rng: np.random.Generator) -> AnnData:
    """Draw lineages of close subtypes of unequal sizes, each stretched along two gradients."""
    n_groups = _N_LINEAGES * _N_SUBTYPES

    def directions(count: int) -> np.ndarray:
        vectors = rng.normal(size=(count, _N_DIMENSIONS))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    # Random directions are nearly at right angles, so points at a radius r lie about r√2 apart.
    centres = directions(_N_LINEAGES).repeat(_N_SUBTYPES, axis=0) * _LINEAGE_DISTANCE / 2**0.5
    centres += directions(n_groups) * _SUBTYPE_DISTANCE / 2**0.5
    gradients = directions(2 * n_groups).reshape(n_groups, 2, -1) * _GRADIENT
    groups = rng.choice(n_groups, n_cells, p=rng.dirichlet(np.full(n_groups, _SIZE_CONCENTRATION)))
    points = rng.standard_normal((n_cells, _N_DIMENSIONS), np.float32)
    for group in range(n_groups):
        cells = np.flatnonzero(groups == group)
        points[cells] += centres[group] + rng.normal(size=(len(cells), 2)) @ gradients[group]
    types = [f"type{i}" for i in range(_N_LINEAGES)]
    subtypes = [f"{name}.{i}" for name in types for i in range(_N_SUBTYPES)]
    return AnnData(points, obs=_true_labels(groups, subtypes, groups // _N_SUBTYPES, types))


def _true_labels(
    groups: np.ndarray, group_names: list[str], types: np.ndarray, type_names: list[str]
) -> pd.DataFrame:
    columns = {
        "label": pd.Categorical.from_codes(groups, group_names),
        "type": pd.Categorical.from_codes(types, type_names),
    }
    return pd.DataFrame(columns, index=[f"cell{i}" for i in range(len(groups))])
