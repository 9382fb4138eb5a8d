"""Move bytes into place, where numpy would need an index for each byte."""

from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, copy_into
from spark_lcsketch._kernels.runtime.jit import kernel


@kernel
def copy_spans(target: Bytes, to: Ints, source: Bytes, starts: Ints, lengths: Ints) -> None:
    for i in range(len(to)):
        copy_into(target, to[i], source[starts[i] : starts[i] + lengths[i]])
