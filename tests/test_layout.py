"""import-linter holds the order of the layers; this holds what it cannot express."""

import ast
from pathlib import Path

import scclustval


def test_no_package_reaches_into_the_files_of_another():
    reaching = [
        f"{path.parent.name}/{path.name}: {node.module}"
        for path in Path(scclustval.__file__).parent.glob("*/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2 and "." in (node.module or "")
    ]
    assert reaching == []
