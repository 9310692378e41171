import csv
import gzip
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scclustval._cli.label_files import LabelReader, column_of, join

CELLS = pd.Index([f"{letter * 8}ACGT-1" for letter in "ACGT"])
A, C, G, T = CELLS
CLEAN = f'barcode,type\n{T},"NA"\n{A},"01"\n{G},NA\n{C},Tγδ\n'
EXPECTED = ["01", "Tγδ", None, "NA"]

SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "semicolons and CRLF": CLEAN.replace(",", ";").replace("\n", "\r\n").encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "Excel's hint": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "write.csv": CLEAN.replace("barcode", '""').encode(),
    "write.table": CLEAN.replace("barcode,", "").replace(",", " ").encode(),
    "row numbers": "".join(f'"{i or ""}",{line}\n' for i, line in enumerate(CLEAN.splitlines())).encode(),
    "barcodes last": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()).encode(),
    "title": f"Labels, run 7\n\n{CLEAN}".encode(),
    "padded title": f"pbmc3k,\n,\n{CLEAN}".encode(),
    "empty rows and blanks": CLEAN.replace("\n", " \n,\n\n").replace(",", ", ").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "a stray NUL": (CLEAN + "\n" * 200).replace("Tγ", "T\0γ").encode(),
    "repeated row": f"{CLEAN}{C},Tγδ\n".encode(),
}


def read(tmp_path, content, cells=CELLS, **hints):
    path = tmp_path / "labels.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return join(column_of(LabelReader(**hints).read(path, cells), None, path, "--groupby"), CELLS, path)


def values(labels):
    return [None if pd.isna(value) else value for value in labels]


@pytest.mark.parametrize("cells", [CELLS, None], ids=["known cells", "alone"])
@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_file(tmp_path, form, cells):
    labels = read(tmp_path, SAVED[form], cells)
    assert (labels.name, values(labels)) == ("type", EXPECTED)


def test_a_file_without_a_header_loses_no_row(tmp_path):
    assert values(read(tmp_path, CLEAN.partition("\n")[2])) == EXPECTED


def test_a_code_page_is_guessed_aloud_or_given(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(tmp_path, CLEAN.replace("γδ", "ï–").encode("cp1252"))[C] == "Tï–"
    assert values(read(tmp_path, CLEAN.encode("cp1253"), encoding="cp1253")) == EXPECTED


def test_cells_that_were_filtered_out_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="1 cells, such as 'TTTT"):
        assert values(read(tmp_path, CLEAN.replace(f'{T},"NA"\n', ""))) == ["01", "Tγδ", None, None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-1", ""), "a suffix such as -1"),
        (CLEAN.replace("ACGT-", "TTGA-"), "same sample"),
        (",type\n1,a\n2,a\n3,b\n4,b\n", "never joined by row order"),
        (f"{CLEAN}{A},other\n", "two different rows"),
        (CLEAN.replace('"01"', "T, naive"), "line 3 has 3 values"),
        (CLEAN.replace('"01"', '"open'), "line 3 .* quote left open"),
        (f"x,y\n{A},{C}\n{C},{G}\n{G},{T}\n{T},{A}\n", "both hold barcodes"),
        (CLEAN.replace("\n", ",more\n"), "several columns of labels"),
        ("type\na\nb\n", "no separator"),
        ("", "no separator"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_each_fault_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "missing", ["n/a", "N/a", '"n/a"', "#REF!", '"#VALUE!"', "#DIV/0!", "#NAME?", "Err:502"]
)
def test_spreadsheet_errors_are_missing_labels(tmp_path, missing):
    assert values(read(tmp_path, CLEAN.replace(",NA", f",{missing}"))) == EXPECTED


def test_full_width_digits_are_digits(tmp_path):
    assert values(read(tmp_path, CLEAN.replace("01", "０１").replace("-1", "-１"))) == EXPECTED


NAMES = st.text("abXY019γδï細+-_./ ,;|'\"", min_size=1, max_size=8).map(str.strip).filter(bool)


@settings(max_examples=300)
@given(
    labels=st.lists(NAMES | st.none(), min_size=4, max_size=12).filter(any),
    separator=st.sampled_from(",\t;|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-be"]),
    layout=st.sampled_from(["plain", "barcodes last", "unnamed", "row numbers", "no header"]),
    is_zipped=st.booleans(),
)
def test_any_table_written_in_a_supported_way_reads_back(
    tmp_path_factory, labels, separator, quoting, line_end, encoding, layout, is_zipped
):
    cells = pd.Index([f"ACGTACGT{'ACGT'[i % 4]}{'ACGT'[i // 4]}-1" for i in range(len(labels))])
    rows = [["" if layout == "unnamed" else "barcode", "type"], *map(list, zip(cells, labels, strict=True))]
    rows = {
        "barcodes last": [row[::-1] for row in rows],
        "row numbers": [[number or "", *row] for number, row in enumerate(rows)],
        "no header": rows[1:],
    }.get(layout, rows)
    csv.writer(
        text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=line_end
    ).writerows(rows)
    content, path = text.getvalue().encode(encoding), tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(gzip.compress(content) if is_zipped else content)
    assert values(join(column_of(LabelReader().read(path, cells), None, path, ""), cells, path)) == labels


@settings(max_examples=500)
@given(
    start=st.sampled_from([b"", *SAVED.values()]),
    cut=st.integers(0, 90),
    noise=st.binary(max_size=12) | st.text('",;\t \n\r0AN-', max_size=12).map(str.encode),
    cells=st.sampled_from([None, tuple(CELLS)]),
)
def test_any_other_bytes_are_read_or_refused_with_the_files_name(tmp_path_factory, start, cut, noise, cells):
    folder, message = tmp_path_factory.getbasetemp(), "labels.csv"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            read(folder, start[:cut] + noise + start[cut + len(noise) :], cells and pd.Index(cells))
        except ValueError as error:
            message = str(error)
    assert "labels.csv" in message


def test_names_that_a_spreadsheet_has_garbled_are_refused(tmp_path):
    """LibreOffice 7.4 does this if it is not told the character set."""
    (path := tmp_path / "labels.csv").write_text(CLEAN.encode("utf-8-sig").decode("cp1252"), encoding="utf-8")
    with pytest.raises(ValueError, match="garbled names"):
        LabelReader(None, None).read(path, CELLS)
