"""Link the page's modules into one script.

A browser loads no modules from a single file without delaying them, and a bundler would need Node.js wherever
the package is built. So this handles the two forms that the modules use: named imports, and exported
declarations.
"""

import re
from graphlib import TopologicalSorter
from importlib.resources import files

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|(?:async )?function) (\w+))", re.MULTILINE)


def linked_script() -> str:
    """Give each module a scope of its own, after those that it imports."""
    paths = sorted(files(__package__).joinpath("templates", "scripts").iterdir(), key=str)
    sources = {path.name[:-3]: path.read_text("utf-8") for path in paths if path.name.endswith(".js")}
    imports = {name: [module for _, module in _IMPORT.findall(source)] for name, source in sources.items()}
    modules = [_scoped(name, sources[name]) for name in TopologicalSorter(imports).static_order()]
    return "\n".join(['"use strict";', "{", "const modules = {};", *modules, "}"])


def _scoped(name: str, source: str) -> str:
    body = _EXPORT.sub("", _IMPORT.sub(r"const \1 = modules.\2;", source))
    return f"modules.{name} = (() => {{\n{body}return {{ {', '.join(_EXPORT.findall(source))} }};\n}})();"
