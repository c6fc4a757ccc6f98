"""The rules of docs/layout.md."""

import ast
import re

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "relumip"
ORDER = re.findall(r"^  (\w+)/ ", (ROOT / "docs" / "layout.md").read_text(), re.M)
OWNERS = {"onnx": "importer", "onnxruntime": "importer", "pyscipopt": "scip", "click": "cli"}
OWNERS |= {"rich": "cli", "numba": "geometry", "distributed": "batch"}
OWNERS |= {"jinja2": "report", "pyomo": "api/hosts", "gurobipy": "api/hosts"}
MAY_DRAW = {"cli", "report"}


def imports(tree):
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imports(node)


def test_the_page_lists_the_folders():
    assert set(ORDER) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


@pytest.mark.parametrize("folder", ORDER)
def test_dependencies_run_downwards(folder):
    above = ORDER[: ORDER.index(folder)]
    for path in (PACKAGE / folder).rglob("*.py"):
        for top, *rest in imports(ast.parse(path.read_text())):
            assert path.is_relative_to(PACKAGE / OWNERS.get(top, folder)), (path, top)
            assert top != "matplotlib" or folder in MAY_DRAW, path
            assert not (top == "relumip" and rest and rest[0] in above), (path, rest)
