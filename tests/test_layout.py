"""Imports point one way, and the public surface is the one that is listed."""

import ast
import re

import pytest

import spark_lcsketch
from spark_lcsketch._spark.catalog import sql_variants
from tests.support import ROOT, run_python

PACKAGE = ROOT / "spark_lcsketch"

# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    {"_kernels"},
    {"_options", "_value_types", "_keys", "_inputs", "_outputs", "_parts", "_format"},
    {"_presort", "_combine", "_curves", "_merging"},
    {"_stream", "_plot", "_sketch"},
    {"_spark"},
    {"functions", "__init__"},
]


def layer_of(name):
    (layer,) = (i for i, names in enumerate(LAYERS) if name in names)
    return layer


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: path.stem)
def test_imports_point_down(path):
    place = path.relative_to(PACKAGE).with_suffix("").parts
    layer = layer_of(place[0])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(place):
            assert layer_of(node.module.split(".")[0]) <= layer, node.module
        elif isinstance(node, ast.Import | ast.ImportFrom) and "pyspark" in ast.unparse(node):
            assert layer >= layer_of("_spark")


def test_the_sketch_alone_needs_neither_pyspark_nor_java():
    program = """
import sys
from spark_lcsketch import LCSketch
sketch = LCSketch()
sketch.update([1, 2, 3])
print(sketch.quantile(0.5), "pyspark" in sys.modules)
"""
    assert run_python("-c", program, PATH="", JAVA_HOME=None) == "2 False\n"


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text()
    methods = [name for name in vars(spark_lcsketch.LCSketch) if not name.startswith("_")]
    functions = {name for _, name, _ in sql_variants()}
    for name in (*spark_lcsketch.__all__, *methods, *functions):
        assert re.search(rf"[`.]{name}[`(]", reference), name


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
