"""Tell the files that the command wrote from the user's own, which may have the same names."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

import h5py

_HEAD = 2**26  # bytes that stand for a large file. In our .h5ad files, obs and uns come first
_SEAL = re.compile(rb"<!-- scclustval (\w+) wrote ([0-9a-f ]+) -->\n")

# Releases up to 0.3 left no seal, and a folder may have lost its report. A page that was saved from a
# browser starts otherwise, and one from `ccv.report` has another title.
_STARTS = {
    "summary.json": rb'\{\s+"format_version": \d+,\s+"input": .*"verdict": ',
    "report.html": rb"<!doctype html>\s+<html[^>]*>\s+<head>(?!.*>Clustering report<).* by scclustval ",
    "cells.csv": rb'"barcode",[^\n]*"assess_labels","assess_ecc",',
    "clusters.csv": rb'"clustering","cluster","n_cells","verdict",',
    "boundaries.csv": rb'"clustering","a","b","verdict",',
    "markers.csv": rb'"clustering","cluster","against","rank",',
}


def seal(command: str, report: Path, paths: Iterable[Path]) -> None:
    """End the report with a comment that has a fingerprint of each file, so that a rerun notices edits."""
    fingerprints = b" ".join(map(_fingerprint, paths))
    with report.open("ab") as file:
        file.write(b"<!-- scclustval %b wrote %b -->\n" % (command.encode(), fingerprints))


def foreign_files(command: str, report: Path, paths: Iterable[Path]) -> list[Path]:
    """List those of the outputs that exist, and are not as the command wrote them."""
    existing = list(filter(Path.exists, paths))
    if sealed := report.exists() and _SEAL.search(report.read_bytes()):
        ours = sealed[2].split() if sealed[1].decode() == command else []
        return [path for path in existing if _fingerprint(path) not in ours]
    has_run = command == "assess" and _looks_like_ours(report.with_name("summary.json"))
    return [path for path in existing if not (has_run and _looks_like_ours(path))]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _fingerprint(path: Path) -> bytes:
    if path.suffix == ".h5ad":
        content = _head(path) + str(path.stat().st_size).encode()
    else:
        content = _SEAL.sub(b"", path.read_bytes())
    return hashlib.sha256(content).hexdigest()[:16].encode()


def _looks_like_ours(path: Path) -> bool:
    if path.name in _STARTS:
        return path.exists() and bool(re.match(_STARTS[path.name], _head(path), re.DOTALL))
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return "uns/assess/format_version" in file
