"""From the bytes of a CSV or TSV file, however it was saved, to rows of cells."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from .._core import unguarded, warn
from .._errors import InputValueError

_MISSING = ("NA", "<NA>", "NaN", "nan")  # unless in quotes
_NEVER_A_NAME = re.compile(  # in any case, and in quotes too
    r"N/A|#(N/A|NV|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|FIELD!|GETTING_DATA)|Err:\d{3}",
    re.IGNORECASE,
)
_QUOTED = "\ue000"  # marks such a name in quotes, which Python's reader would not tell apart
_SEPARATORS = "\t,;| "
_INVISIBLE = str.maketrans({"\ufeff": None, "\0": None, "\x1a": None, "\xa0": " "})
_FULL_WIDTH_DIGITS = str.maketrans("０１２３４５６７８９", "0123456789")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    """A line's number and its trimmed cells. A missing value is the empty string."""

    line: int
    cells: list[str]


def read_rows(path: Path, encoding: str | None) -> list[Row]:
    """Read the rows that are not empty."""
    text = _decode(path, encoding).translate(_INVISIBLE | _FULL_WIDTH_DIGITS)
    separators = _SEPARATORS
    if hint := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):  # Excel's
        separators, text = hint[1], text[hint.end() :]
    for name in _MISSING:
        text = text.replace(f'"{name}"', f'"{_QUOTED}{name}"')
    separator = _choose_separator(text, separators, path)
    try:
        return _parse(text, separator, strict=True)
    except csv.Error as error:
        raise InputValueError(f"{path}: {error}. Is a quote left open?") from error


def _decode(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except Exception as error:  # gzip and zlib each fail in their own ways
            raise InputValueError(f"{path} is a damaged gzip file: {error}") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise InputValueError(f"{path} is a workbook or another binary file. Save the labels as CSV or TSV.")
    known = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if known is None and data[:200].count(0) > len(data[:200]) / 4:
        known = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        return data.decode(known or "utf-8")
    except (UnicodeError, LookupError) as error:
        if known:
            raise InputValueError(
                f"{path} cannot be read as {known}: {error}. Pass the right --encoding."
            ) from error
    warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, pass --encoding.")
    # Latin-1 keeps the five bytes that Windows-1252 leaves undefined, so that no two names merge.
    return data.decode("latin-1").translate(
        {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 160)}
    )


def _parse(text: str, separator: str, *, strict: bool = False) -> list[Row]:
    # Blanks after a closing quote are harmless, and the one thing that strict reading should forgive.
    if separator != " ":
        text = re.sub(rf'" +(?={re.escape(separator)}|[\r\n]|\Z)', '"', text)
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=strict
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(Row(line, [_value(cell) for cell in trimmed]))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise csv.Error(f"line {line} cannot be read ({error})") from error
    return rows


def _value(cell: str) -> str:
    return "" if cell in _MISSING or _NEVER_A_NAME.fullmatch(cell) else unguarded(cell.replace(_QUOTED, ""))


def _choose_separator(text: str, separators: str, path: Path) -> str:
    """Take the separator that splits the most lines into one number of cells, and at least two."""
    fits: dict[str, int] = {}
    for separator in separators:
        widths = Counter(len(row.cells) for row in _parse(text[:100_000], separator))
        fit = max((count for width, count in widths.items() if width > 1), default=0)
        if fit > widths.total() / 3 and (separator != " " or not fits):
            fits[separator] = fit
    if not fits:
        raise InputValueError(
            f"{path} needs a column of barcodes and one of labels, but no separator was found in it."
        )
    best = [separator for separator, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and best[0] != "\t":
        raise InputValueError(
            f"{path} splits equally well at {best[0]!r} and at {best[1]!r}. Save it with tabs."
        )
    return best[0]
