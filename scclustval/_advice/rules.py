"""Every threshold that turns evidence into advice. `docs/rules.md` explains them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    """The one record of rules. Raise `revision` whenever the same cells would get other advice."""

    revision: int = 2

    # A gap: the density falls by more than this share, beyond chance.
    gap_depth: float = 0.5
    gap_p_value: float = 0.01

    # Strength: a boundary with the typical d′ and depth is as strong as the runs alone make it.
    d_prime_weight: float = 0.15
    typical_d_prime: float = 4.0
    depth_weight: float = 0.2
    typical_depth: float = 0.3
    lowest_depth: float = -0.3

    # A boundary that clustering draws again. At one resolution, even the pieces of a single type come back.
    reproducibility: float = 0.7
    reproducible_strength: float = 0.38

    # Genes. A lower effect shows nothing if a side has fewer cells.
    gene_effect: float = 0.4
    named_gene_effect: float = 0.2  # a gene with less goes unnamed
    cells_for_genes: int = 50

    # A cut at random: the assortativity is within so many errors of 0, and both are under the limit.
    mingled_errors: float = 3.0
    mingled_limit: float = 0.2

    # The cells that each side needs.
    cells_to_merge: int = 10
    cells_for_gap: int = 20  # fewer may fail to show even an empty gap
    cells_for_shallow_gap: int = 100  # and fewer than this a valley just over half deep

    # Distance, where a side has too few cells to show a gap.
    overlooked_d_prime: float = 4.0  # runs may miss such a group, so their failing to find it shows nothing
    cells_for_island: int = 3
    island_depth: float = 0.25  # of the valley that an island needs
    island_d_prime: float = 5.0  # with this strength and genes of its own, it is then distinct
    island_strength: float = 0.55
    remote_d_prime: float = 8.0  # and from this far without them

    # The strength that a boundary needs to stand at each level of the tree.
    fine_strength: float = 0.38
    recommended_strength: float = 0.55
    coarse_strength: float = 1.1
    size_weight: float = 0.1  # in the order of merges
    blob_d_prime: float = 3.0  # the halves of a Gaussian have 2.65, and those of an even gradient 3.46
    tail_depth: float = -1.0  # a cut with a lower valley depth only takes the tail off a blob

    # Mixed: populations with a gap of this strength, each of this share of the cluster or this many cells.
    mixed_strength: float = 0.61
    population_share: float = 0.05
    population_cells: int = 200

    # A catch-all label. Its hosts are the clusters that hold this share of a fine cluster with its cells.
    host_share: float = 0.25
    hosted_share: float = 0.5  # of its cells that have a host
    scattered_share: float = 0.15  # and that have one across a gap from the main host
    guest_span: float = 0.65  # how far apart its cells in two hosts lie, relative to the hosts
    guest_assortativity: float = 0.2  # with more, its cells keep to themselves there

    # A doubted cell: another label leads its own by this share of its neighbours, and its own label's share
    # is this much lower than in the core of its cluster, which is that quantile of the shares.
    doubt_lead: float = 1 / 3
    doubt_shortfall: float = 0.5
    core_quantile: float = 0.9
    overlap_share: float = 0.05  # of a cluster's cells are outvoted by one label, and yet not doubted

    # Batches.
    batch_overlap: float = 0.2
    batch_p_value: float = 1e-3
    batch_piece_strength: float = 0.61  # weaker boundaries lie between pieces of one type
    shift_alignment: float = 0.5  # a cosine
    shift_length: float = 0.8  # relative to the distance between types
    one_batch_share: float = 0.9  # of a cluster's cells, which is worth a remark
    few_samples: float = 1 / 3  # and so is a cluster that at most this share of the samples hold

    # A column that looks like samples: the groups that share a value lie about as far apart as any do, and a
    # value that shifts a group has this share of its cells in far-off groups.
    crossing_distance: float = 0.9
    crossing_share: float = 0.3
    repeated_crossing_share: float = 0.1  # if the shift repeats

    # A difference follows the condition if it repeats in this many samples, and in most of those it could.
    replicates: int = 2

    # A driver: a set with so many of a side's 20 strongest genes or most of the top few, or a measure.
    driver_genes: int = 4
    ribosomal_driver_genes: int = 8  # they are abundant in every cell, so some always come high
    driver_top: int = 5
    driver_enrichment: float = 4.0  # over its share of all genes
    driver_auroc: float = 0.9
    driver_counts_ratio: float = 0.7

    # Doublets. A state between two types is worth one cell, and a doublet two.
    doublet_worth: float = 1.3
    certain_doublet_worth: float = 1.6  # enough to remove them
    parent_worth: float = 0.3
    doublet_residual: float = 0.35  # relative to what the best single cluster leaves
    doublet_misfit: float = 0.2  # what that cluster leaves, relative to sampling error

    # Low quality, against the most similar clusters.
    n_quality_references: int = 5
    reference_size: float = 0.5  # with fewer cells in a sample, relative to its own, they are the exception
    quality_auroc: float = 0.8
    own_measure_auroc: float = 0.85  # for `qc_keys`, which have no ratio to meet
    counts_ratio: float = 0.4
    genes_ratio: float = 0.5
    mitochondrial_ratio: float = 2.0
    own_gene_fold: float = 2.0
    own_gene_share: float = 0.2  # of the cluster's cells that have the gene
    max_own_genes: int = 2
    certain_auroc: float = 0.95  # enough to remove them, if their genes were checked
    certain_dip: float = 0.25  # and if the measure has a valley this deep between them and the others

    def few_of(self, n_samples: int) -> int:
        """Give the highest number of samples that still counts as few."""
        return max(int(self.few_samples * n_samples), 1)


RULES = Rules()
