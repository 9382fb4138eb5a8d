"""Compile the kernels into every wheel, including those that pip builds to install from source.

Compiled code fits only the numba that made it. So if the environment that pip is installing into
has a numba that we support, that numba compiles. Otherwise the newest one does, and that is also
the one that pip will install.

With LCSKETCH_PIN_NUMBA set, as by `make wheel`, the wheel requires exactly that numba. An install
from source must not: pip keeps the wheels that it builds, and may use one in another environment.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

KERNELS = "spark_lcsketch/_kernels"
BUNDLE = f"{KERNELS}/compiled"

COMPILE = "from spark_lcsketch._kernels import compiler; compiler.fill_bundle()"
PRINT_VERSIONS = "import llvmlite, numba; print(numba.__version__, llvmlite.__version__)"

# pip runs us with the Python that it installs for, and hides that Python's packages by these.
PIPS_ISOLATION = ("PYTHONPATH", "PYTHONNOUSERSITE")


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Name what the build needs besides hatchling."""
        return [] if self._has_suitable_numba else [str(self._numba_requirement)]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # its source will change, so it uses the cache
            return

        # Compile a copy, so that the source stays clean. The copy has an empty `__init__.py`,
        # because the real one needs more libraries than numba.
        self._scratch = tempfile.TemporaryDirectory()
        copy = Path(self._scratch.name)
        shutil.copytree(Path(self.root, KERNELS), copy / KERNELS)
        (copy / "spark_lcsketch/__init__.py").touch()

        environment = without_isolation() if self._has_suitable_numba else dict(os.environ)
        environment["NUMBA_BOUNDSCHECK"] = "0"  # code with checks fits no ordinary process
        environment.pop("PYTHONSAFEPATH", None)  # which would hide the copy
        subprocess.run([sys.executable, "-c", COMPILE], cwd=copy, env=environment, check=True)

        build_data["force_include"][str(copy / BUNDLE)] = BUNDLE
        build_data["pure_python"] = False
        build_data["infer_tag"] = True  # for this Python and platform only
        if os.environ.get("LCSKETCH_PIN_NUMBA"):
            numba, llvmlite = compiler_versions(environment)
            build_data["dependencies"] += [f"numba=={numba}", f"llvmlite=={llvmlite}"]

    @property
    def _numba_requirement(self) -> Requirement:
        requirements = map(Requirement, self.metadata.core.dependencies)
        return next(each for each in requirements if each.name == "numba")

    @functools.cached_property
    def _has_suitable_numba(self) -> bool:
        """Whether the environment that pip installs into has a numba that pip will keep."""
        try:
            numba, _ = compiler_versions(without_isolation())
        except subprocess.CalledProcessError:
            return False
        return self._numba_requirement.specifier.contains(numba, prereleases=True)


def without_isolation() -> dict[str, str]:
    return {name: text for name, text in os.environ.items() if name not in PIPS_ISOLATION}


def compiler_versions(environment: dict[str, str]) -> list[str]:
    """Return the versions of numba and llvmlite that Python finds with these variables."""
    command = [sys.executable, "-c", PRINT_VERSIONS]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return done.stdout.split()[-2:]
