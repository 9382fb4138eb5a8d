"""A short pass of every route on the versions that `make test` leaves out."""

import pytest

from tests.release.environments import python_with_group
from tests.support import ROOT, run_python

pytestmark = [pytest.mark.release, pytest.mark.timeout(1500)]

ROUTES = [
    "tests/spark/test_session_options.py::test_every_route_by_default",
    "tests/spark/test_session_options.py::test_every_route_with_all_options_changed",
    "tests/spark/test_session_options.py::test_the_ml_stage_with_all_options_changed",
    "tests/spark/test_ml_pipelines.py::test_the_golden_model_gives_the_outputs_of_its_rows",
    "tests/spark/test_session_options.py::test_an_option_under_which_spark_repeats_rows_is_refused",
    "tests/spark/test_types_and_keys.py::test_sql_aggregates_are_exact_or_say_what_pandas_lost",
    "tests/spark/test_awkward_inputs.py::test_an_interval_too_long_for_pandas_is_exact_or_refused",
]


def run_tests(python, *arguments):
    options = ["-q", "-x", "-p", "no:cacheprovider", "--show-capture=no", "--tb=short"]
    report = run_python(
        "-m", "pytest", *options, *arguments, python=python, timeout=1200, PYTHONPATH=ROOT
    )
    assert " passed" in report.splitlines()[-1]


def test_spark_4_0_on_python_3_12():
    run_tests(python_with_group("spark40", "3.12"), *ROUTES)


def test_spark_4_1_on_python_3_10():
    run_tests(python_with_group("spark41", "3.10"), *ROUTES, "tests/sketch/test_golden_files.py")


def test_spark_4_2_on_python_3_13_with_pandas_3():
    run_tests(python_with_group("spark42", "3.13"), *ROUTES, "tests/sketch/test_values.py")


def test_spark_4_3_with_pandas_3_as_a_plain_install_gives():
    run_tests(python_with_group("spark43", "3.12"), *ROUTES)


def test_the_newest_client_with_pandas_3_on_a_4_0_server():
    server = python_with_group("spark40", "3.12")
    client = python_with_group("client", "3.12")
    run_tests(client, ROUTES[0], "--connect", f"--server-python={server}")
