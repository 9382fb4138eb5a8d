"""Threads can share a sketch: no row is lost, and each answer comes from one state."""

import copy
import sys
import threading
from concurrent.futures import Future

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from tests.support import assert_within_bound, reloaded, sketch_of


@pytest.fixture(autouse=True)
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def run_together(*jobs):
    """On daemon threads, so that a deadlock fails the test and does not hang the run."""
    start, outcomes = threading.Barrier(len(jobs)), [Future() for _ in jobs]

    def run(job, outcome):
        start.wait()
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    for pair in zip(jobs, outcomes, strict=True):
        threading.Thread(target=run, args=pair, daemon=True).start()
    for outcome in outcomes:
        outcome.result(timeout=300)


def test_updates_merges_and_queries_lose_nothing():
    values = np.random.default_rng(0).normal(size=(4, 50, 5000))
    singles = np.linspace(-1, 1, 20_000)
    sketch = sketch_of([0.0])

    def update(batches):
        for batch in batches:
            sketch.update(batch)

    def merge():
        for batch in values[3]:
            sketch.merge(sketch_of(batch))

    def ask():
        counts = []
        for _ in range(30):
            assert sketch.rank(np.inf) == 1
            counts += [sketch.count, copy.copy(sketch).count]
        assert counts == sorted(counts)

    feeds = [*values[:3], singles[::2].tolist(), singles[1::2].tolist()]
    run_together(*(lambda feed=feed: update(feed) for feed in feeds), merge, ask)
    assert sketch.count == reloaded(sketch).count == 1_020_001
    assert_within_bound(sketch, np.concatenate([[0.0], values.ravel(), singles]))


def test_sketches_that_take_each_other_in_do_not_deadlock():
    a, b = sketch_of([1, 1]), sketch_of([2, 3])

    def take_in(mine, theirs):
        for _ in range(12):
            mine.merge(theirs)
            mine.ks_distance(theirs)
            LCSketch.merge_all([theirs, mine])

    run_together(lambda: take_in(a, b), lambda: take_in(b, a), lambda: take_in(a, a))
    for sketch in (a, b):
        ones, twos, threes = sketch.histogram([0, 1, 2, 3])
        assert (ones % 2, ones + twos + threes) == (0, sketch.count)
        assert twos == threes > 0
