"""Call the probe's kernel in a new process, and see where its code came from."""

import json
from typing import NamedTuple

from tests.support import run_python

BUNDLE = "spark_lcsketch/_kernels/compiled"
CACHE_IN_PACKAGE = "spark_lcsketch/_kernels/runtime/__pycache__"  # without NUMBA_CACHE_DIR
PROBE_STEP = "spark_lcsketch/_kernels/data/probe_step.py"

# What LLVM tells numba and us of the host.
ANOTHER_PROCESSOR = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features.update({{name: name in {kept} for name in features}})
binding.get_host_cpu_features, binding.get_host_cpu_name = lambda: features, lambda: "{model}"
"""
FIRST_X86_64 = ["64bit", "cmov", "cx8", "fxsr", "mmx", "sse", "sse2"]
NEHALEM = [*FIRST_X86_64, "cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"]
HASWELL = [*NEHALEM, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"]

PROGRAM = """
import json, logging.handlers, numba.core.event, numpy, sys
from spark_lcsketch._kernels.data import probe
assert probe.__file__.startswith(sys.argv[1])
log = logging.handlers.BufferingHandler(100)
logging.getLogger("spark_lcsketch").addHandler(log)
with numba.core.event.install_recorder("numba:compile") as compiles:
    answer = probe.stepped(numpy.array([10]))
print(json.dumps([answer, bool(compiles.buffer), [each.getMessage() for each in log.buffer]]))
"""

# A first call of real kernels. It prints a digest of the sketch, and how often numba compiled.
SKETCH = """
import hashlib, numba.core.event, numpy, spark_lcsketch, sys
assert spark_lcsketch.__file__.startswith(sys.argv[1])
sketch = spark_lcsketch.LCSketch()
with numba.core.event.install_recorder("numba:compile") as compiles:
    sketch.update(numpy.random.default_rng(0).normal(size=300_000))
    print(hashlib.sha256(sketch.to_bytes()).hexdigest(), len(compiles.buffer))
"""


class Run(NamedTuple):
    answer: int
    compiled: bool
    notices: list[str]


def run_in(site, program, **environment):
    return run_python("-c", program, site, cwd="/", timeout=200, PYTHONPATH=site, **environment)


def run_probe(site, first="", **environment):
    return Run(*json.loads(run_in(site, first + PROGRAM, **environment)))


def warm(site, *options):
    return run_python("-m", "spark_lcsketch", "warm", *options, cwd=site, PYTHONPATH=site)


def kernel_files(folder):
    """The files of machine code in a bundle, or anywhere in a cache."""
    return sorted(file for file in folder.rglob("*") if file.is_file() and not file.suffix)


def kernel_names(folder):
    return [file.name.split("-")[0] for file in kernel_files(folder)]
