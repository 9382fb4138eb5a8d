"""Imports point one way, and heavy libraries are imported only where they are needed."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.support import ROOT, run_python

PACKAGE = ROOT / "spark_lcsketch"

FOLDERS = sorted(path.parent for path in PACKAGE.glob("*/**/__init__.py"))


def imported_by(path):
    """Absolute dotted names, with what is taken from each module."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def allowed_in(folder):
    docstring = ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
    return set(re.search(r"May import: (.*)\.", docstring)[1].split(", "))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_imports_only_what_it_says(folder):
    home = folder.relative_to(ROOT).parts
    for name in (name for path in folder.glob("*.py") for name in imported_by(path)):
        parts = name.split(".")
        if parts[0] == "pyspark":
            assert "pyspark" in allowed_in(folder), name
        elif parts[0] == PACKAGE.name and parts[1] != "__version__":
            if parts[1] != home[1]:
                assert parts[1] in allowed_in(folder), name
            elif len(home) > 2 and parts[2] != home[2] and (folder.parent / parts[2]).is_dir():
                assert parts[2] in allowed_in(folder), name


def test_no_folders_may_import_each_other():
    graph = {folder.name: allowed_in(folder) for folder in FOLDERS}
    assert set(TopologicalSorter(graph).static_order()) - set(graph) == {
        "nothing",
        "pyspark",
        "_help",
    }


def test_the_sketch_alone_needs_neither_pyspark_nor_java():
    program = """
import sys
from spark_lcsketch import LCSketch
sketch = LCSketch()
sketch.update([1, 2, 3])
print(sketch.quantile(0.5), "pyspark" in sys.modules)
"""
    assert run_python("-c", program, PATH="", JAVA_HOME=None) == "2 False\n"


def test_only_the_stage_imports_pyspark_ml_and_only_sampling_error_scipys_statistics():
    program = """
import sys
import spark_lcsketch as lc
from spark_lcsketch import functions
for name in lc.__all__:
    getattr(lc, name)
print("pyspark.sql" in sys.modules, "pyspark.ml" in sys.modules, "scipy.stats" in sys.modules)
"""
    assert run_python("-c", program) == "True False False\n"
