"""The tutorial prints what it shows, and what it shows is right."""

import numpy as np
import pytest

from tests.manual import check_page
from tests.spark.pages import (
    DAY,
    START,
    assert_p99_of_each_service,
    latencies_by_service,
    run_on_dirty_requests,
)
from tests.spark.support import needs_spark_4
from tests.support import Exact


@needs_spark_4
def test_the_tutorial(reader):
    made = check_page("tutorial.md")
    checkout = made["requests"].where("service = 'checkout'")
    rows = checkout.selectExpr(f"(unix_seconds(time) - {START}) DIV {DAY} AS day", "latency")
    days, latencies = rows.toArrow().columns
    days, latencies = np.asarray(days), np.asarray(latencies)

    exact = Exact(latencies)
    _, p99, (lower, upper), share = made["answers"].where("service = 'checkout'").first()
    assert lower <= exact.quantile(0.99) <= upper
    assert (p99, share) == pytest.approx((exact.quantile(0.99), exact.rank(250)), rel=1e-3)

    weeks = made["report"].where("service = 'checkout'").orderBy("from").collect()
    assert len(weeks) == 4
    for first, week in enumerate(weeks):
        exact = Exact(latencies[(first <= days) & (days < first + 7)])
        assert week.p99 == pytest.approx(exact.quantile(0.99), rel=3e-3)
        assert week.percent_within_250_ms == pytest.approx(100 * exact.rank(250), abs=0.02)


@pytest.mark.one_spark
@needs_spark_4
def test_the_tutorial_on_dirty_requests(reader):
    made = run_on_dirty_requests("tutorial.md")
    requests = made["requests"]
    latencies = latencies_by_service(requests)
    assert_p99_of_each_service(made["summary"], latencies)
    assert_p99_of_each_service(made["answers"], latencies)

    totals = made["daily"].selectExpr("sum(requests)", "sum(`count`)").first()
    assert tuple(totals) == (requests.count(), sum(map(len, latencies.values())))

    last_week = latencies_by_service(requests.where("time >= '2026-01-04'"))
    assert_p99_of_each_service(made["report"].where("before = '2026-01-11'"), last_week)
