"""Labels exported from Seurat or a spreadsheet: find the header and the barcodes, and join by them."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import chardet
import pandas as pd
from natsort import natsorted

from .._core.checks import listing
from .._core.files import unguarded
from .._core.messages import warn
from .._errors import InputValueError

_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_ENCODINGS = ["utf-8", "utf-8-sig", *_WIDE, "cp1252"]
_SEPARATORS = ("", "\t", ",", ";", "|")

_MISSING = ("NA", "<NA>", "NaN", "nan")  # unless in quotes
_NEVER_A_NAME = re.compile(  # in any case, and in quotes too
    r"N/A|#(N/A|NV|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|FIELD!|GETTING_DATA)|Err:\d{3}",
    re.IGNORECASE,
)
_QUOTED = "\ue000"  # marks a missing value's name in quotes, which Python's reader would not tell apart
_MISREAD_MARK = "ï»¿"  # the mark of UTF-8, read as Windows-1252
_PLAIN = str.maketrans("０１２３４５６７８９\xa0", "0123456789 ", "\ufeff\0")


class Row(NamedTuple):
    """A line's number and its trimmed cells. A missing value is the empty string."""

    line: int
    cells: list[str]


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a file that may be packed with gzip."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        found = encoding or chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=2**30)["encoding"]
        if found is None:
            raise InputValueError(f"{path} is a workbook or another binary file. Save it as CSV or TSV.")
        text = data.decode(found, "strict" if encoding else "backslashreplace")
    except (UnicodeError, LookupError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputValueError(f"{path} is damaged, or needs another --encoding: {error}") from error
    if text.startswith(_MISREAD_MARK) and not text.removeprefix(_MISREAD_MARK).isascii():
        raise InputValueError(
            f"{path} has garbled names, because a spreadsheet opened it in the wrong character set and saved "
            "it again. Open the original as UTF-8."
        )
    if found == "Windows-1252" and not encoding and not text.isascii():
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, pass --encoding.")
    return io.StringIO(text.translate(_PLAIN), newline=None).read()


def read_rows(path: Path, encoding: str | None) -> list[Row]:
    """Read the rows that are not empty."""
    text = read_text(path, encoding)
    separator = _separator(text[:50_000])
    for name in _MISSING:
        text = text.replace(f'"{name}"', f'"{_QUOTED}{name}"')
    lines = io.StringIO(re.sub('" +\n', '"\n', text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(Row(line, [_value(cell) for cell in trimmed]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputValueError(
            f"{path}: line {line} cannot be read ({error}). Is a quote left open?"
        ) from error
    if not any(len(row.cells) > 1 for row in rows[len(rows) // 2 :]):
        raise InputValueError(
            f"{path} needs a column of barcodes and one of labels, but no separator was found in it."
        )
    return rows


def _separator(text: str) -> str:
    """Names hold spaces, so those separate only if nothing else does."""
    from clevercsv.detect_pattern import pattern_score  # a slow import, which most commands never need
    from clevercsv.dialect import SimpleDialect

    return max(_SEPARATORS, key=lambda mark: pattern_score(text, SimpleDialect(mark, '"', ""))) or " "


def _value(cell: str) -> str:
    return "" if cell in _MISSING or _NEVER_A_NAME.fullmatch(cell) else unguarded(cell.replace(_QUOTED, ""))


_DNA = re.compile("[ACGTN]{8,}", re.IGNORECASE)


@dataclass(frozen=True)
class LabelReader:
    """The user's hints about label files."""

    encoding: str | None = None
    barcode_column: str | None = None

    def read(self, path: Path, cells: pd.Index | None = None) -> pd.DataFrame:
        """Return the columns as text, indexed by barcode. Knowing `cells` helps to find the barcodes."""
        rows, known = read_rows(path, self.encoding), set() if cells is None else set(cells)
        width = Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
        padded = [(row.cells + [""] * width)[:width] for row in rows]
        barcodes = self._find_barcodes(rows, list(zip(*padded, strict=True)), known, path)
        start = _first_data_row(padded, barcodes, known)
        header = rows[start - 1].cells if start else []
        names = _column_names(header, width, path)
        body = [
            (row, cells)
            for row, cells in zip(rows[start:], padded[start:], strict=True)
            if row.cells != header
        ]
        for row, cells in body:
            if any(row.cells[width:]):
                raise InputValueError(
                    f"{path}: line {row.line} has {len(row.cells)} values where the others have {width}. Put "
                    "quotes around a name that contains the separator."
                )
            if not cells[barcodes]:
                raise InputValueError(f"{path}: line {row.line} has no barcode.")
        table = pd.DataFrame([cells for _, cells in body], columns=names, dtype=object)
        return _tidy(table.set_index(names[barcodes]).rename_axis(None), path)

    def _find_barcodes(
        self, rows: list[Row], columns: Sequence[Sequence[str]], known: set[str], path: Path
    ) -> int:
        """Take the column that the user names, or else the one that names the most cells."""
        if self.barcode_column is not None:
            for row in rows[:50]:
                if self.barcode_column in row.cells:
                    return row.cells.index(self.barcode_column) + max(len(columns) - len(row.cells), 0)
            raise InputValueError(f"{path} has no column {self.barcode_column!r} (--barcode-column).")
        tails = [column[len(column) // 2 :] for column in columns]  # clear of any title
        merits = [_merit(column, tail, known) for column, tail in zip(columns, tails, strict=True)]
        best = [position for position, merit in enumerate(merits) if merit == max(merits)]
        if merits[best[0]].names_many_cells and any(tails[other] != tails[best[0]] for other in best):
            raise InputValueError(
                f"{path}: columns {best[0] + 1} and {best[1] + 1} both hold barcodes. Pass --barcode-column."
            )
        return best[0]


class _Merit(NamedTuple):
    """How much a column looks like the barcodes. Earlier fields weigh more."""

    names_many_cells: bool
    is_unique_text: bool  # so that row numbers lose to barcodes, even if the cells are named by numbers too
    n_known: int
    is_unique: bool


def _merit(column: Sequence[str], tail: Sequence[str], known: set[str]) -> _Merit:
    n_known, is_unique = len(known.intersection(column)), len(set(tail) - {""}) > 0.9 * len(tail)
    return _Merit(n_known > len(column) / 4, is_unique and not _is_counting(tail), n_known, is_unique)


def _is_counting(values: Sequence[str]) -> bool:
    return all(map(str.isdecimal, values)) and [int(v) - int(values[0]) for v in values] == list(
        range(len(values))
    )


def _first_data_row(rows: list[list[str]], barcodes: int, known: set[str]) -> int:
    """Find the first row whose barcode is known, or is spelled like another one. Titles lie above."""
    shapes = [re.sub(r"\d+", "0", _DNA.sub("0", row[barcodes])) for row in rows]
    counts = Counter(shapes)
    for position, (row, shape) in enumerate(zip(rows, shapes, strict=True)):
        if row[barcodes] in known or ("0" in shape and counts[shape] > 1):
            return position
    return next((position + 1 for position, row in enumerate(rows) if all(row[1:])), 1)


def _column_names(header: list[str], width: int, path: Path) -> list[str]:
    """Name every column. R's write.table leaves the first out of its header."""
    header = (["", *header] if len(header) == width - 1 else header + [""] * width)[:width]
    names = [name or f"column {position + 1}" for position, name in enumerate(header)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputValueError(f"{path} has several columns named {repeated[0]!r}. Rename them.")
    return names


def _tidy(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Drop empty columns, row numbers and repeated rows, and refuse a barcode with two labels."""
    is_index = [
        name == "column 1" and (_is_counting(list(values)) or values.equals(table.index.to_series()))
        for name, values in table.items()
    ]
    table = table.loc[:, (table != "").any().to_numpy() & ~pd.Series(is_index, dtype=bool).to_numpy()]
    if table.empty:
        raise InputValueError(f"{path} holds no labels beside its barcodes.")
    table = table[~table.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if not table.index.is_unique:
        raise InputValueError(
            f"{path} gives the barcode {table.index[table.index.duplicated()][0]!r} two different rows."
        )
    return table.where(table != "")


def column_of(table: pd.DataFrame, name: str | None, path: Path, option: str) -> pd.Series:
    """Return the named column, or the only one."""
    if name is None and table.shape[1] > 1:
        raise InputValueError(
            f"{path} has several columns of labels: {listing(table.columns)}. Choose with {option}."
        )
    if name is not None and name not in table:
        raise InputValueError(f"{path} has no column {name!r}. It has {listing(table.columns)}.")
    return table[name or table.columns[0]]


def join(labels: pd.Series, cells: pd.Index, path: Path) -> pd.Series:
    """Put labels in the order of `cells`. Either side may lack some cells, with a warning."""
    if not cells.is_unique:
        raise InputValueError(
            f"The barcode {cells[cells.duplicated()][0]!r} names several cells, so {path} cannot be joined."
        )
    unknown, unlabelled = labels.index[~labels.index.isin(cells)], cells[~cells.isin(labels.index)]
    n_matched = len(labels) - len(unknown)
    if len(unknown) and len(unlabelled):
        cause = _mismatch_cause(unknown, unlabelled)
        if cause or n_matched < min(len(labels), len(cells)) / 2:
            raise InputValueError(
                f"Only {n_matched:,} of the {len(labels):,} barcodes in {path} "
                f"match: it has {unknown[0]!r}, and "
                f"the data has {unlabelled[0]!r}. {cause or 'Are they from the same sample?'}"
            )
    if len(unknown):
        warn(f"{len(unknown):,} barcodes in {path}, such as {unknown[0]!r}, match no cell and are ignored.")
    if len(unlabelled):
        warn(
            f"{len(unlabelled):,} cells, such as {unlabelled[0]!r}, have no "
            f"barcode in {path} and so no label."
        )
    return labels.reindex(cells).astype(
        pd.CategoricalDtype(natsorted(labels[labels.index.isin(cells)].dropna().unique()))
    )


def _mismatch_cause(unknown: pd.Index, unlabelled: pd.Index) -> str:
    def core(barcode: str) -> str:
        found = _DNA.search(barcode)
        return (found[0] if found else re.sub(r"[-_.]\d+$", "", barcode)).upper()

    if all(map(str.isdecimal, unknown)):
        return "Those are row numbers, and labels are never joined by row order. Export the barcodes."
    if len(set(map(core, unknown)) & set(map(core, unlabelled))) > min(len(unknown), len(unlabelled)) / 2:
        return "They differ in a prefix, a suffix such as -1, or case. Spell them alike."
    return ""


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
