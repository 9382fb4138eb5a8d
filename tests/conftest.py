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
    parser.addoption("--release", action="store_true", help="run only the slow release tests")


def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--release")
    items[:] = [item for item in items if bool(item.get_closest_marker("release")) == wanted]
