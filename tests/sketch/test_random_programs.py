"""Every promise holds through random programs. tests/sketch/search runs more of them by hand."""

import numpy as np
import pytest

from tests.sketch.search.limits import limited
from tests.sketch.search.programs import Program, run_program
from tests.sketch.search.promises import Judge

pytestmark = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="the exact answers need long doubles"
)


def run_programs(judge, programs):
    for seed in range(programs):
        run_program(seed, judge)
    judge.check_uncertain_bounds()


@pytest.mark.slow
@pytest.mark.parametrize("programs", [20, pytest.param(120, marks=pytest.mark.release)])
def test_every_promise_holds(programs):
    judge = Judge()
    run_programs(judge, programs)
    assert 0 < judge.uncertain < judge.sketches / 2


@pytest.mark.slow
def test_a_bound_that_is_one_percent_smaller_is_caught():
    with pytest.raises(AssertionError, match="rank is off"):
        run_programs(Judge(shrink=0.99), 50)


def test_a_step_that_goes_on_and_on_is_caught():
    with pytest.raises(AssertionError, match="does not end"), limited(10):
        Program(0)
