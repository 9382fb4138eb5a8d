"""Run many programs, and print the seed of each that fails."""

import sys

from tqdm import tqdm

from .programs import run_program
from .promises import Judge


def main(programs, first_seed=0):
    judge, failures = Judge(), 0
    for seed in tqdm(range(first_seed, first_seed + programs), disable=None):
        try:
            run_program(seed, judge)
        except AssertionError as error:
            failures += 1
            print(error, flush=True)
    print(f"{failures} of {programs} programs failed; {judge}")
    judge.check_uncertain_bounds()
    sys.exit(bool(failures))


main(*map(int, sys.argv[1:]))
