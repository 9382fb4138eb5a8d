"""Copy and hash spans, and bring rows and spans together by group.

Span i lies from `offsets[i]` to `offsets[i + 1]`.
"""

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, copy_into, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import scramble

Codes = NDArray[np.int32]  # groups, numbered from 0


@kernel
def hash_spans(data: Bytes, offsets: Ints) -> Ints:
    """Hash each span, alike on every machine. Streams store what follows from these hashes."""
    hashes = new_ints(len(offsets) - 1)
    for i in range(len(hashes)):
        state = offsets[i + 1] - offsets[i]
        for j in range(offsets[i + 1] - offsets[i]):
            state ^= int(np.int64(data[np.uint64(offsets[i] + j)])) << 8 * (j & 7)
            if j & 7 == 7:
                state = scramble(state)
        hashes[i] = scramble(state)
    return hashes


@kernel
def count_groups(groups: Codes, size: int) -> tuple[Ints, Ints]:
    """Return each group's last row, and its number of rows."""
    examples, sizes = new_ints(size), new_ints(size)
    for group in range(size):
        sizes[group] = 0
    for i in range(len(groups)):
        examples[np.uint64(groups[i])] = i
        sizes[np.uint64(groups[i])] += 1
    return examples, sizes


@kernel
def scatter_words(target: Ints, places: Ints, words: Ints, groups: Codes) -> None:
    """Put each word at its group's place in `target`, and move that place on."""
    for i in range(len(words)):
        group = np.uint64(groups[i])
        target[np.uint64(places[group])] = words[i]
        places[group] += 1


@kernel
def place_spans(offsets: Ints, groups: Codes, size: int) -> tuple[Ints, Ints]:
    """Plan how to bring spans together by group. Return each span's start, and each group's."""
    places, ends = new_ints(len(groups)), new_ints(size + 1)
    for group in range(size + 1):
        ends[group] = 0
    for i in range(len(groups)):
        places[i] = ends[np.uint64(groups[i] + 1)]
        ends[np.uint64(groups[i] + 1)] += offsets[i + 1] - offsets[i]
    for group in range(size):
        ends[group + 1] += ends[group]
    for i in range(len(groups)):
        places[i] += ends[np.uint64(groups[i])]
    return places, ends


@kernel
def copy_spans(target: Bytes, to: Ints, source: Bytes, starts: Ints, lengths: Ints) -> None:
    for i in range(len(to)):
        copy_into(target, to[i], source[starts[i] : starts[i] + lengths[i]])
