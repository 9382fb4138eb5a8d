"""The code of docs/experiments.md and docs/features.md prints what those pages show."""

import re

import pytest
from scipy import stats

from tests.spark.test_examples import BLOCK
from tests.support import ROOT, Exact

pytestmark = pytest.mark.one_spark


def run_page(page, spark, capsys):
    names, text = {"spark": spark}, page.read_text()
    for _, code in BLOCK.findall(text):
        exec(code, names)
    shown = re.findall(r"^```text\n(.*?)```", text, re.MULTILINE | re.DOTALL)
    assert capsys.readouterr().out.split() == "".join(shown).split()
    return names


def test_experiments(spark, capsys):
    made = run_page(ROOT / "docs/experiments.md", spark, capsys)
    rows = made["requests"].where("service = 'checkout'").toPandas()
    old, new = (rows.ms[rows.arm == arm] for arm in ("old", "new"))
    exact = stats.quantile_test(old, p=0.99).confidence_interval()
    assert (made["lower"], made["upper"]) == pytest.approx(exact, rel=0.005)
    difference = Exact(new).quantile(0.99) - Exact(old).quantile(0.99)
    assert made["estimate"] == pytest.approx(difference, rel=0.02)
    assert 0 < made["least"] < difference < made["most"]


def test_features(spark, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    page = ROOT / "docs/features.md"
    made = run_page(page, spark, capsys)
    assert made["clipped"].agg({"clipped": "max"}).first()[0] == 9000
    assert [row.features[0] for row in made["features"].collect()] == [9, 0]

    table = re.findall(r'(?m)^\| `"(\w+)"`.* \| ([\d.]+) \| ([\d.]+) \|$', page.read_text())
    assert len(table) == 4
    prices = spark.range(1).selectExpr("'kiosk' AS shop", "explode(array(95, 500)) AS price")
    for output, *shown in table:
        found = made["model"].copy().setOutput(output).transform(prices).collect()
        assert [str(row.decile) for row in found] == shown
