"""docker-compose.yml's own commands, as processes on loopback."""

import contextlib
import re
import shlex
import subprocess

import pytest
import yaml

from tests.servers import free_port, server, spark_environment
from tests.support import ROOT, run_python

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
QUICK_JVM = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1"}


def on_loopback(words, ports):
    """The same words, with loopback for the master's name and free ports for the fixed ones."""
    hosts = (re.sub(r"^master$|(?<=//)(master|localhost)", "127.0.0.1", word) for word in words)
    return [re.sub(r"\b(7077|8080|8081)\b", lambda m: str(ports[m[0]]), word) for word in hosts]


def run(command, **environment):
    env = spark_environment(**QUICK_JVM, **environment)
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=400)


def output_of(command, **environment):
    done = run(command, **environment)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return [line for line in done.stdout.splitlines() if "sha256" in line]


def service(name, ports, folder):
    command = on_loopback(shlex.split(SERVICES[name]["command"]), ports)
    health = on_loopback(SERVICES[name]["healthcheck"]["test"][1:], ports)
    return server(command, lambda: run(health).returncode == 0, folder, **QUICK_JVM)


@pytest.fixture(scope="module")
def job_command(tmp_path_factory):
    ports, folder = {"7077": free_port(), "8080": free_port()}, tmp_path_factory.mktemp("cluster")
    with contextlib.ExitStack() as running:
        running.enter_context(service("master", ports, folder / "master"))
        for worker in range(SERVICES["worker"]["deploy"]["replicas"]):
            running.enter_context(
                service("worker", ports | {"8081": free_port()}, folder / str(worker))
            )
        yield on_loopback(shlex.split(SERVICES["job"]["command"]), ports)


@pytest.fixture(scope="module")
def local_result():
    """On one core, with another number of shuffle partitions."""
    job = """
from cluster_job import report, requests, start_spark
spark = start_spark()
spark.conf.set("spark.sql.shuffle.partitions", 7)
for line in report(requests(spark)):
    print(line)
"""
    lines = output_of(
        ["python3", "-c", job],
        PYTHONPATH=ROOT / "examples",
        PYSPARK_SUBMIT_ARGS="--master local[1] pyspark-shell",
    )
    assert len(lines) == 2
    return lines


def test_the_compose_file_is_valid_and_closed_to_the_outside():
    run_python(
        "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"
    )
    for each in SERVICES.values():
        assert each["user"] != "root"
        assert all(port.startswith("127.0.0.1:") for port in each.get("ports", []))


@pytest.mark.release
def test_the_cluster_gives_the_bytes_of_local_mode(job_command, local_result):
    assert output_of(job_command) == local_result


@pytest.mark.release
def test_faults_change_no_byte(job_command, local_result, tmp_path):
    scenarios = ["failing-task", "dying-executor"]
    command = [*job_command[:-1], "tests/cluster/faulty_job.py", tmp_path, *scenarios]
    assert output_of(command, PYTHONPATH=ROOT / "examples") == local_result * 2
    assert all((tmp_path / scenario).exists() for scenario in scenarios)
