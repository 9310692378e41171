"""Read sets of genes from a GMT file."""

from pathlib import Path

from .._errors import InputValueError
from .text_tables import read_text


def read_gene_sets(path: Path) -> dict[str, list[str]]:
    """Read a set from each line: its name, a description and its genes, with tabs between them."""
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        fields = [field.strip(' "') for field in line.split("\t")]
        if genes := [gene for gene in fields[2:] if gene]:
            sets.setdefault(fields[0], []).extend(genes)
        elif any(fields):
            raise InputValueError(
                f"--gene-sets: line {number} of {path} has no genes. Each line needs a name, a description "
                "and the genes, with tabs between them."
            )
    if not sets:
        raise InputValueError(f"--gene-sets: {path} is empty.")
    return sets
