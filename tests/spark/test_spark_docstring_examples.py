"""Each public Spark function has an example that gives what it shows. One Spark is enough."""

import pytest

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark import versions
from tests.spark.support import needs_spark_4
from tests.support import check_help

PUBLIC = {name: getattr(module, name) for module in (lc, L) for name in module.__all__}
del PUBLIC["LCSketch"]


@needs_spark_4
@pytest.mark.parametrize("name", PUBLIC)
def test_help_is_enough_to_use_a_function(spark, configure, name):
    if versions.is_connect(spark):
        pytest.skip("run on the classic session")
    for option in versions.fast_arrow_options(spark):
        configure(option, spark.conf.get(option))  # to undo the example of tune
    check_help(PUBLIC[name], name)
