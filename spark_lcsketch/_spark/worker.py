"""Keep the libraries that we load from slowing each later task of a Python worker."""

import gc
import sys

_modules_frozen = 0


def freeze_libraries() -> None:
    """Hide what is alive from the garbage collector, if modules were imported since last time.

    Spark collects after every task. Walking the objects of numba and pandas takes it longer than
    a task on 100,000 rows. What was hidden before is looked at again, so no garbage piles up.
    """
    global _modules_frozen
    if len(sys.modules) != _modules_frozen:
        _modules_frozen = len(sys.modules)
        gc.unfreeze()
        gc.collect()
        gc.freeze()
