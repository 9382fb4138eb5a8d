"""Build a wheel that carries the compiled kernels, for this Python, platform and numba.

The argument is the folder for the wheel. Earlier wheels of the package are removed from it.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run_module(*arguments: str | Path, cwd: Path = ROOT) -> None:
    # Bounds checks are for debugging, and kernels that have them fit no ordinary process.
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "0"}
    command = [sys.executable, "-B", "-m", *map(str, arguments)]  # -B: no .pyc files to pack
    subprocess.run(command, cwd=cwd, env=environment, check=True)


def replace_line(file: Path, pattern: str, replacement: str) -> None:
    text, count = re.subn(f"(?m)^{pattern}$", replacement, file.read_text("utf-8"), count=1)
    if not count:
        sys.exit(f"{file.name} has no line like {pattern!r}")
    file.write_text(text, "utf-8")


def platform_tag(platform: str) -> str:
    # From macOS 11 on, pip takes only tags whose minor version is 0.
    platform = re.sub(r"^macosx-(?!10\b)(\d+)[.\d]*", r"macosx-\1.0", platform)
    return re.sub("[-.]", "_", platform)


def declare_what_the_kernels_need(dist_info: Path) -> None:
    """Tag the wheel for this Python and platform, and require this numba and its LLVM."""
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    platform = platform_tag(sysconfig.get_platform())
    tag = f"{python}-{python}{getattr(sys, 'abiflags', '')}-{platform}"
    replace_line(dist_info / "WHEEL", "Tag: .*", f"Tag: {tag}")
    replace_line(dist_info / "WHEEL", "Root-Is-Purelib: true", "Root-Is-Purelib: false")
    pins = (f"Requires-Dist: {name}=={version(name)}" for name in ("llvmlite", "numba"))
    replace_line(dist_info / "METADATA", "Requires-Dist: numba.*", "\n".join(pins))


def main(destination: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run_module("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT)
        (plain,) = Path(scratch).glob("*.whl")
        run_module("wheel", "unpack", "--dest", scratch, plain)
        (dist_info,) = Path(scratch).glob("*/*.dist-info")
        unpacked = dist_info.parent

        run_module("spark_lcsketch", "warm", "--in-package", cwd=unpacked)
        if not any(unpacked.glob("spark_lcsketch/_kernels/compiled/*")):
            sys.exit("Python compiled another copy of the package; unset PYTHONSAFEPATH")
        declare_what_the_kernels_need(dist_info)

        destination.mkdir(parents=True, exist_ok=True)
        for earlier in destination.glob("spark_lcsketch-*.whl"):
            earlier.unlink()
        run_module("wheel", "pack", "--dest-dir", destination, unpacked)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
