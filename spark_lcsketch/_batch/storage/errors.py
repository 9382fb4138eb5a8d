"""The error for a sketch that cannot be read."""

import numpy as np

from spark_lcsketch._values.conversion import Mask


class UnreadableSketchError(ValueError):
    """A sketch cannot be read. `index` says which, of those that were read together."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = int(index)


def damaged(index: int, fault: str) -> UnreadableSketchError:
    message = f"this sketch is damaged: {fault}; rebuild it, or restore it from a copy"
    return UnreadableSketchError(message, index)


def require(sound: Mask, fault: str) -> None:
    if not sound.all():
        raise damaged(np.flatnonzero(~sound)[0], fault)
