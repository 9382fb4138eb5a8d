"""What the tests of the manual's pages share."""

from tests.manual import blocks_of, run_block
from tests.support import Exact

START, HOUR, DAY = 1_767_225_600, 3600, 86_400  # The pages' made-up data begins on 1 January 2026.


def assert_near(values, p, answer, bound=1e-3, weights=None):
    assert Exact(values, weights).quantile_error(p, answer) <= bound


def run_on_dirty_requests(page):
    """Run a page with NULL among its keys and latencies, NaN too, and a service without values."""
    setup, *others = blocks_of(page)
    run_block(setup, names := {})
    names["requests"] = names["requests"].selectExpr(
        "* EXCEPT (service, latency)",
        """CASE pmod(hash(latency), 7) WHEN 0 THEN NULL WHEN 1 THEN 'silent' ELSE service END
            AS service""",
        """CASE WHEN pmod(hash(latency), 7) = 1 OR pmod(hash(latency), 11) = 0 THEN double('NaN')
            WHEN pmod(hash(latency), 13) > 0 THEN latency END AS latency""",
    )
    names["requests"].createOrReplaceTempView("requests")
    for block in others:
        run_block(block, names)
    return names


def latencies_by_service(requests):
    """Each service's values, without NULL and NaN. A service that has none is left out."""
    rows = requests.select("service", "latency").toPandas().dropna(subset="latency").fillna("")
    return {name or None: values.to_numpy() for name, values in rows.groupby("service").latency}


def assert_p99_of_each_service(answers, latencies):
    """Check answers that were made from the dirty requests."""
    found = {row.service: row.p99 for row in answers.collect()}
    assert found.pop("silent") is None
    assert set(found) == set(latencies)
    for service, p99 in found.items():
        assert_near(latencies[service], 0.99, p99)
