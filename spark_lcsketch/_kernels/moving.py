"""Move bytes and rows into place, where numpy would need an index for each byte or a sort."""

import numpy as np

from .arrays import Bytes, Ints, copy_into, new_ints
from .jit import kernel


@kernel
def copy_spans(target: Bytes, to: Ints, source: Bytes, starts: Ints, lengths: Ints) -> None:
    for i in range(len(to)):
        copy_into(target, to[i], source[starts[i] : starts[i] + lengths[i]])


@kernel
def gather_by_group(words: Ints, groups: Ints, offsets: Ints) -> Ints:
    """A counting sort: group g's words, in their order, from `offsets[g]`."""
    gathered, places = new_ints(len(words)), new_ints(len(offsets))
    copy_into(places, 0, offsets)
    for i in range(len(words)):
        group = np.uint64(groups[i])
        gathered[np.uint64(places[group])] = words[i]
        places[group] += 1
    return gathered
