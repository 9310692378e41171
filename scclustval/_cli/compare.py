"""`scclustval compare`."""

from pathlib import Path

import click
import pandas as pd

from .. import metrics
from .._core.checks import listing
from .._errors import InputValueError
from .label_files import LabelReader, column_of, join


def run(
    data: str | None,
    truth: str,
    pred: str,
    *,
    truth_column: str | None,
    pred_column: str | None,
    encoding: str | None,
    barcode_column: str | None,
    as_json: bool,
) -> None:
    """Print the measures of `metrics.compare`."""
    reader = LabelReader(encoding, barcode_column)
    table = None if data is None else _read_table(Path(data), reader)

    def labels(source: str, column: str | None, option: str, cells: pd.Index | None) -> pd.Series:
        if table is not None and source in table:
            return table[source]
        path = Path(source)
        if not path.is_file():
            nor_column = "" if table is None else f", and no column of {data}, which has {listing(table)}"
            raise InputValueError(f"{source!r} is no file{nor_column}.")
        in_file = column_of(reader.read(path, cells), column, path, option)
        return in_file if cells is None else join(in_file, cells, path)

    classes = labels(truth, truth_column, "--truth-column", None if table is None else table.index)
    scores = metrics.compare(classes, labels(pred, pred_column, "--pred-column", classes.index))
    if as_json:
        click.echo(scores.to_json(indent=2, double_precision=15))
    else:
        click.echo(scores.to_string(float_format="{:.4f}".format))


def _read_table(path: Path, reader: LabelReader) -> pd.DataFrame:
    from .inputs import holds_cells, open_cells

    if not holds_cells(path):
        return reader.read(path)
    with open_cells(path) as cells:
        return cells.adata.obs
