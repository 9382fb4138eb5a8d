"""Each public Spark function has an example that gives what it shows. One Spark is enough."""

import doctest
import inspect

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark import versions
from tests.spark.support import needs_spark_4

PUBLIC = {name: getattr(module, name) for module in (lc, L) for name in module.__all__}
del PUBLIC["LCSketch"]


@needs_spark_4
@pytest.mark.parametrize("name", PUBLIC)
def test_examples(spark, configure, name):
    if versions.is_connect(spark):
        pytest.skip("run on the classic session")
    for option in versions.fast_arrow_options(spark):
        configure(option, spark.conf.get(option))  # to undo the example of tune
    text, report = inspect.getdoc(PUBLIC[name]), []
    names = {"spark": spark, "lc": lc, "L": L, "F": F, "np": np, "LCSketch": lc.LCSketch}
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(examples, out=report.append)
    assert not failed, "".join(report)
    assert tried
    assert {"Args:", "Returns:"} <= set(text.split())
