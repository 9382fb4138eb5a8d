"""Fuzz the decoder past its checksum. Whatever it accepts must answer and merge safely.

NUMBA_BOUNDSCHECK=1 python -m tests.sketch.fuzz ROUNDS [SEED]
"""

import random
import resource
import struct
import sys
import zlib

import numpy as np

from spark_lcsketch import LCSketch
from tests.golden.cases import FOLDER
from tests.support import has_cells

MEMORY_CAP = 3 * 2**30


def resealed(blob):
    return bytes(blob[:-4]) + struct.pack("<I", zlib.crc32(blob[:-4]))


def with_forged_cells():
    """A sketch with a right checksum and header, whose cells weigh twice its count."""
    blob = bytearray((FOLDER / "v3/cells_merged.lcsk").read_bytes())
    struct.pack_into("<d", blob, 96, 2 * struct.unpack_from("<d", blob, 96)[0])
    return resealed(blob)


def mutated(rng, blobs):
    blob = bytearray(rng.choice(blobs))
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randrange(5, len(blob) - 4 if rng.random() < 0.7 else min(len(blob) - 4, 108))
        how = rng.randrange(5)
        if how <= 1:
            blob[at] ^= 1 << rng.randrange(8)
        elif how == 2:
            span = len(blob[at : at + rng.choice([1, 4, 8])])
            blob[at : at + span] = rng.choice([bytes(span), b"\xff" * span, rng.randbytes(span)])
        elif how == 3:
            blob[60:-4] = blob[60:at] + rng.choice(blobs)[rng.randrange(60, 200) : -4]
            body = max(len(blob) - (112 if has_cells(blob) else 100 if blob[11] >= 128 else 64), 0)
            curve = min(struct.unpack_from("<I", blob, 12)[0], body)
            struct.pack_into("<II", blob, 12, curve, body - curve)
        else:
            struct.pack_into("<f", blob, rng.choice([52, 56]), rng.choice([0, 1e-30, 0.5, 9e5]))
    return resealed(blob)


def exercise(sketch, other):
    for partner in (None, sketch, other):
        try:
            sketch.merge(partner)
        except TypeError:
            continue
        except ValueError as error:
            if "total weight" not in str(error):
                raise
        sketch = LCSketch.from_bytes(sketch.to_bytes())
        if sketch.count and not (sketch.min is None and np.isnan(sketch.quantile(0.5))):
            answers = sketch.quantile(np.linspace(0, 1, 9))
            assert (answers[1:] >= answers[:-1]).all()
            assert 0 <= sketch.error_bound <= 1
            if answers.dtype.kind in "iuf":
                assert (np.diff(sketch.rank(answers), prepend=0, append=1) >= 0).all()
                sketch.trimmed_mean(0.1, 0.9)
                assert np.less_equal(*sketch.rank_bounds(answers)).all()
                assert not (sketch.stddev or 0) < 0
            lower, upper = sketch.quantile_bounds([0.001, 0.5])
            assert (lower <= upper).all()


def main(rounds, seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    rng, accepted = random.Random(seed), 0
    blobs = [path.read_bytes() for path in sorted(FOLDER.glob("v*/*.lcsk"))]
    for _ in range(rounds):
        blob, other = mutated(rng, blobs), rng.choice(blobs)
        try:
            sketch = LCSketch.from_bytes(blob)
        except ValueError:
            continue
        accepted += 1
        try:
            exercise(sketch, LCSketch.from_bytes(other))
        except Exception as error:
            raise AssertionError(f"{blob.hex()} with {other.hex()}") from error
    print(accepted)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
