import sys

from hypothesis import HealthCheck, settings

# Derandomised, so that a run is repeatable. No deadline: the first call compiles.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=120,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--connect", action="store_true", help="run tests/spark on Spark Connect")
    parser.addoption("--server-python", default=sys.executable, help="whose Spark serves Connect")
    parser.addoption("--quick", action="store_true", help="run only the tests of make check")
    parser.addoption("--release", action="store_true", help="run only the slow release tests")


def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--release")
    items[:] = [item for item in items if bool(item.get_closest_marker("release")) == wanted]
    if config.getoption("--quick"):
        items[:] = filter(is_quick, items)


def is_quick(item):
    """Tests without Spark are quick unless marked slow. Others are quick only if marked so."""
    if item.path.parent.name == "sketch" or item.path.name in ("test_layout.py", "test_manual.py"):
        return not item.get_closest_marker("slow")
    return bool(item.get_closest_marker("quick"))
