"""Text files from Seurat or a spreadsheet: labels, which are joined to cells by barcode, and gene sets."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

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
_DNA = re.compile("[ACGTN]{8,}", re.IGNORECASE)


@dataclass(frozen=True)
class LabelReader:
    """The user's hints about label files."""

    encoding: str | None = None
    barcode_column: str | None = None

    def read(self, path: Path, cells: pd.Index | None = None) -> pd.DataFrame:
        """Return the columns as text, indexed by barcode. Knowing `cells` helps to find the barcodes."""
        lines, rows = _read_rows(path, self.encoding)
        known = set() if cells is None else set(cells)
        [(width, _)] = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)
        padded = [_pad(row, width) for row in rows]
        if self.barcode_column is None:
            barcodes = _guess_barcodes(padded, known, path)
        else:
            barcodes = _find_column(rows, self.barcode_column, width, path)
        start = _first_data_row(padded, barcodes, known)
        header = rows[start - 1] if start else []
        names = _column_names(header, width, path)
        body = [index for index in range(start, len(rows)) if rows[index] != header]
        for index in body:
            if any(rows[index][width:]):
                raise InputValueError(
                    f"{path}: line {lines[index]} has {len(rows[index])} values where the others have "
                    f"{width}. Put quotes around a name that contains the separator."
                )
            if not padded[index][barcodes]:
                raise InputValueError(f"{path}: line {lines[index]} has no barcode.")
        table = pd.DataFrame([padded[index] for index in body], columns=names, dtype=object)
        return _tidy(table.set_index(names[barcodes]).rename_axis(None), path)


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
    is_matched = labels.index.isin(cells)
    unknown = labels.index[~is_matched]
    unlabelled = cells[~cells.isin(labels.index)]
    if len(unknown) and len(unlabelled):
        cause = _mismatch_cause(unknown, unlabelled)
        if cause or is_matched.sum() < min(len(labels), len(cells)) / 2:
            raise InputValueError(
                f"Only {is_matched.sum():,} of the {len(labels):,} barcodes in {path} match: it has "
                f"{unknown[0]!r}, and the data has {unlabelled[0]!r}. "
                f"{cause or 'Are they from the same sample?'}"
            )
    if len(unknown):
        warn(f"{len(unknown):,} barcodes in {path}, such as {unknown[0]!r}, match no cell and are ignored.")
    if len(unlabelled):
        example = unlabelled[0]
        warn(f"{len(unlabelled):,} cells, such as {example!r}, have no barcode in {path} and so no label.")
    categories = natsorted(labels[is_matched].dropna().unique())
    return labels.reindex(cells).astype(pd.CategoricalDtype(categories))


def read_gene_sets(path: Path) -> dict[str, list[str]]:
    """Read a set from each line: its name, a description and its genes, with tabs between them."""
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(_read_text(path).splitlines(), 1):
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


def _read_text(path: Path, encoding: str | None = None) -> str:
    """Read a file that may be packed with gzip."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        codec = encoding or chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=2**30)["encoding"]
        if codec is None:
            raise InputValueError(f"{path} is a workbook or another binary file. Save it as CSV or TSV.")
        text = data.decode(codec, "strict" if encoding else "backslashreplace")
    except (UnicodeError, LookupError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputValueError(f"{path} is damaged, or needs another --encoding: {error}") from error
    if text.startswith(_MISREAD_MARK) and not text.removeprefix(_MISREAD_MARK).isascii():
        raise InputValueError(
            f"{path} has garbled names, because a spreadsheet opened it in the wrong character set and saved "
            "it again. Open the original as UTF-8."
        )
    if codec == "Windows-1252" and not encoding and not text.isascii():
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, pass --encoding.")
    return io.StringIO(text.translate(_PLAIN), newline=None).read()


def _read_rows(path: Path, encoding: str | None) -> tuple[list[int], list[list[str]]]:
    """Give the line numbers and the trimmed values of the rows that are not empty. A missing value is ""."""
    text = _read_text(path, encoding)
    separator = _guess_separator(text[:50_000])
    for name in _MISSING:
        text = text.replace(f'"{name}"', f'"{_QUOTED}{name}"')
    text = re.sub('" +\n', '"\n', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    lines, rows = [], []
    line = 1
    try:
        for fields in reader:
            trimmed = [field.strip() for field in fields]
            if any(trimmed):
                lines.append(line)
                rows.append([_value(field) for field in trimmed])
            line = reader.line_num + 1
    except csv.Error as error:
        message = f"{path}: line {line} cannot be read ({error}). Is a quote left open?"
        raise InputValueError(message) from error
    if not any(len(row) > 1 for row in rows[len(rows) // 2 :]):
        raise InputValueError(
            f"{path} needs a column of barcodes and one of labels, but no separator was found in it."
        )
    return lines, rows


def _guess_separator(text: str) -> str:
    """Names hold spaces, so those separate only if nothing else does."""
    from clevercsv.detect_pattern import pattern_score  # a slow import, which most commands never need
    from clevercsv.dialect import SimpleDialect

    return max(_SEPARATORS, key=lambda mark: pattern_score(text, SimpleDialect(mark, '"', ""))) or " "


def _value(field: str) -> str:
    if field in _MISSING or _NEVER_A_NAME.fullmatch(field):
        return ""
    return unguarded(field.replace(_QUOTED, ""))


def _pad(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _find_column(rows: list[list[str]], name: str, width: int, path: Path) -> int:
    for row in rows[:50]:
        if name in row:
            return row.index(name) + max(width - len(row), 0)  # R leaves the first column out of its header
    raise InputValueError(f"{path} has no column {name!r} (--barcode-column).")


def _guess_barcodes(rows: list[list[str]], known: set[str], path: Path) -> int:
    """Find the column that names the most cells, or else looks most like barcodes."""
    merits, tails = [], []
    for column in zip(*rows, strict=True):
        tail = column[len(column) // 2 :]  # clear of any title
        n_known = len(known.intersection(column))
        is_unique = len(set(tail) - {""}) > 0.9 * len(tail)
        # Row numbers lose to barcodes, even if the cells are named by numbers too.
        is_unique_text = is_unique and not _is_counting(tail)
        merits.append((n_known > len(column) / 4, is_unique_text, n_known, is_unique))
        tails.append(tail)
    first, *tied = [position for position, merit in enumerate(merits) if merit == max(merits)]
    names_many_cells = merits[first][0]
    if names_many_cells and any(tails[other] != tails[first] for other in tied):
        raise InputValueError(
            f"{path}: columns {first + 1} and {tied[0] + 1} both hold barcodes. Pass --barcode-column."
        )
    return first


def _is_counting(values: Sequence[str]) -> bool:
    return all(map(str.isdecimal, values)) and all(b == a + 1 for a, b in pairwise(map(int, values)))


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
    header = ["", *header] if len(header) == width - 1 else _pad(header, width)
    names = [name or f"column {position + 1}" for position, name in enumerate(header)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputValueError(f"{path} has several columns named {repeated[0]!r}. Rename them.")
    return names


def _tidy(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Drop empty columns, row numbers and repeated rows, and refuse a barcode with two labels."""
    unnamed = table.get("column 1")
    if unnamed is not None and (_is_counting(list(unnamed)) or unnamed.equals(table.index.to_series())):
        table = table.drop(columns="column 1")
    table = table.loc[:, (table != "").any().to_numpy()]
    if table.empty:
        raise InputValueError(f"{path} holds no labels beside its barcodes.")
    table = table[~table.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if not table.index.is_unique:
        barcode = table.index[table.index.duplicated()][0]
        raise InputValueError(f"{path} gives the barcode {barcode!r} two different rows.")
    return table.where(table != "")


def _mismatch_cause(unknown: pd.Index, unlabelled: pd.Index) -> str:
    def core(barcode: str) -> str:
        sequence = _DNA.search(barcode)
        return (sequence[0] if sequence else re.sub(r"[-_.]\d+$", "", barcode)).upper()

    if all(map(str.isdecimal, unknown)):
        return "Those are row numbers, and labels are never joined by row order. Export the barcodes."
    if len(set(map(core, unknown)) & set(map(core, unlabelled))) > min(len(unknown), len(unlabelled)) / 2:
        return "They differ in a prefix, a suffix such as -1, or case. Spell them alike."
    return ""
