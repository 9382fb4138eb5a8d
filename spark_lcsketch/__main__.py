"""The command line: ``python -m spark_lcsketch warm [--in-package]``."""

import argparse
import sys

from ._kernels import compiler


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m spark_lcsketch")
    commands = parser.add_subparsers(required=True, dest="command")
    warm = commands.add_parser("warm", help="compile every kernel, and say where they are kept")
    warm.add_argument(
        "--in-package",
        action="store_true",
        help="keep them in the installed package, so that an image or an archive has them",
    )
    in_package = parser.parse_args().in_package

    try:
        folder = compiler.fill_bundle() if in_package else compiler.fill_cache()
    except OSError as error:
        sys.exit(str(error))
    print(f"{len(compiler.every_kernel())} kernels are compiled, in {folder}")


if __name__ == "__main__":
    main()
