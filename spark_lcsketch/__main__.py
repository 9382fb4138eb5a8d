"""The command line: ``python -m spark_lcsketch warm``."""

import argparse
import sys

from ._kernels.runtime.cache import find_writable_folder
from ._kernels.runtime.jit import READY
from ._warm import run_every_kernel


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m spark_lcsketch")
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("warm", help="compile every kernel into the cache, and say where that is")
    parser.parse_args()

    folder = find_writable_folder()
    if folder is None:
        sys.exit("no folder for the cache; set NUMBA_CACHE_DIR to one that only you can write to")
    run_every_kernel()
    print(f"{sum(READY.values())} kernels are compiled, in {folder}")


if __name__ == "__main__":
    main()
