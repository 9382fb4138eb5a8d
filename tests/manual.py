"""Run the code of a page of the manual, and compare what it prints with what the page shows.

To bring a page's outputs up to date: python -m tests.manual tutorial.md
"""

import contextlib
import io
import re
import sys
from typing import NamedTuple

from tests.support import ROOT

# A block of code, and the block of text that may follow it at once, which is its output.
BLOCK = re.compile(r"(?ms)^```(python|sql)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?")


class Block(NamedTuple):
    language: str
    code: str
    output: str


def blocks_of(page):
    return [Block(*each) for each in BLOCK.findall((ROOT / "docs" / page).read_text())]


def block_with(page, text):
    (block,) = (each for each in blocks_of(page) if text in each.code)
    return block


def run_block(block, names):
    """Return what it prints. A query goes to the page's DuckDB if it has one, or else to Spark."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if block.language == "python":
            exec(block.code, names)
        elif "connection" in names:
            print(names["connection"].sql(block.code))
        elif (result := names["spark"].sql(block.code)).columns:
            result.show()
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())


def check_page(page):
    """Run every block, as a reader would, and return the names that they define."""
    names = {}
    for block in blocks_of(page):
        assert run_block(block, names) == block.output, f"{page} is out of date:\n{block.code}"
    return names


def update_page(page):
    path, names = ROOT / "docs" / page, {}

    def with_output(match):
        block = Block(*match.groups())
        code, output = f"```{block.language}\n{block.code}```\n", run_block(block, names)
        return f"{code}\n```text\n{output}```\n" if output else code

    path.write_text(BLOCK.sub(with_output, path.read_text()))


if __name__ == "__main__":
    for each in sys.argv[1:]:
        update_page(each)
