"""What a kernel is compiled from: the syntax trees of its module, and of all that that imports.

Comments, docstrings and layout are left out, so changing them compiles nothing. Parsing a hundred modules
would add half a second to every start, so what was found in each is kept, under a hash of its text.
"""

import ast
import json
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from streamfc._compiled.folders import ROOT, folders, write_to_first

INDEX = "syntax.json"


class _Parsed(NamedTuple):
    text: str  # its hash,
    tree: str  # and that of its syntax tree
    imports: list[list[str]]  # each a module of the package, and then any names that are taken from it


def digest(*texts: str) -> str:
    return sha256("\0".join(texts).encode(errors="surrogateescape")).hexdigest()[:20]


def digest_of_sources(source: Path) -> str:
    """Return a hash of a file and of each of the package's that it imports, however indirectly; or none."""
    found, waiting, known = set[Path](), [source] if source.is_file() else [], len(_index())
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += imports_of(path)
    if len(_index()) > known:
        write_to_first(INDEX, json.dumps(dict(_index().values())).encode())
    return digest(*(_parsed(path).tree for path in sorted(found))) if found else ""


@cache
def imports_of(source: Path) -> list[Path]:
    """A package from which only modules are imported lends nothing of its own."""
    modules: list[str] = []
    for parent, *names in _parsed(source).imports:
        inner = [f"{parent}.{name}" for name in names]
        modules += inner if inner and all(map(_source_of, inner)) else [parent, *inner]
    return [path for path in map(_source_of, modules) if path]


@cache
def _index() -> dict[str, tuple[str, _Parsed]]:
    """Return each module's name and contents, by the hash of its text. A module's latest comes last."""
    found = dict[str, tuple[str, _Parsed]]()
    for folder in reversed(folders()):
        with suppress(OSError, ValueError, TypeError, AttributeError):
            listed = json.loads((folder / INDEX).read_bytes())
            found |= {own[0]: (name, _Parsed(*own)) for name, own in listed.items()}
    return found


@cache
def _parsed(source: Path) -> _Parsed:
    text = source.read_text(encoding="utf-8")
    if (key := digest(text)) not in _index():
        tree, imports = ast.parse(text), list[list[str]]()
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                del node.body[0]
            elif isinstance(node, ast.ImportFrom):  # ruff allows no relative import.
                imports.append([node.module or "", *(alias.name for alias in node.names)])
            elif isinstance(node, ast.Import):
                imports += ([alias.name] for alias in node.names)
        ours = [each for each in imports if each[0].partition(".")[0] == "streamfc"]
        _index()[key] = str(source).removeprefix(str(ROOT)), _Parsed(key, digest(ast.dump(tree)), ours)
    return _index()[key][1]


@cache
def _source_of(module: str) -> Path | None:
    place = ROOT.joinpath(*module.split("."))
    return next((path for path in (place / "__init__.py", place.with_suffix(".py")) if path.is_file()), None)
