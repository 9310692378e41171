"""Every threshold that turns evidence into advice. `docs/tree.md` explains them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    """The one record of rules. Raise `revision` whenever the same cells would get other advice."""

    revision: int = 1

    # A gap: the density falls by more than this share, beyond chance.
    gap_depth: float = 0.5
    gap_p_value: float = 0.01
    audit_p_value: float = 0.05  # after correcting for the number of boundaries

    # Strength: a boundary with the typical d′ and depth is as strong as the runs alone make it.
    d_prime_weight: float = 0.15
    typical_d_prime: float = 4.0
    depth_weight: float = 0.2
    typical_depth: float = 0.3
    lowest_depth: float = -0.3

    # A boundary that clustering draws again. At one resolution, even the pieces of a single type come back.
    reproducibility: float = 0.7
    reproducible_strength: float = 0.38

    # The cells that each side needs.
    cells_to_judge: int = 10
    cells_for_gap: int = 20  # fewer may fail to show even an empty gap
    cells_for_shallow_gap: int = 100  # and fewer than this a valley just over half deep
    far_d_prime: float = 4.0

    # The strength that a boundary needs to stand at each level of the tree.
    fine_strength: float = 0.38
    recommended_strength: float = 0.61
    coarse_strength: float = 1.1
    size_weight: float = 0.1  # in the order of merges
    blob_d_prime: float = 3.0  # the halves of a Gaussian have 2.65, and those of an even gradient 3.46

    # Mixed: populations with a gap of this strength, each of this share of the cluster or this many cells.
    mixed_strength: float = 0.61
    population_share: float = 0.05
    population_cells: int = 200

    # Batches.
    batch_overlap: float = 0.2
    batch_p_value: float = 1e-3
    batch_piece_strength: float = 0.61  # weaker boundaries lie between pieces of one type
    shift_alignment: float = 0.5  # a cosine
    shift_length: float = 0.8  # relative to the distance between types
    one_batch_share: float = 0.9  # of a cluster's cells, which is worth a remark

    # Doublets. A state between two types is worth one cell, and a doublet two.
    doublet_worth: float = 1.3
    parent_worth: float = 0.3
    doublet_residual: float = 0.35  # relative to what the best single cluster leaves
    doublet_misfit: float = 0.2  # what that cluster leaves, relative to sampling error

    # Low quality, against the most similar clusters.
    n_quality_references: int = 2
    reference_size: float = 0.5  # a cluster under this share of its size is itself the exception
    quality_auroc: float = 0.85
    counts_ratio: float = 0.55
    genes_ratio: float = 0.6
    mitochondrial_ratio: float = 2.0
    own_gene_gain: float = 0.2  # in the share of cells that have the gene
    own_gene_errors: float = 4.0
    max_own_genes: int = 2


RULES = Rules()
