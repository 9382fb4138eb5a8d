"""The errors for a sketch that cannot be read, such as one that an export has turned into text."""

import base64
import re
from collections.abc import Callable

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


_HEX = re.compile(rb"(?:0x|\\x)?((?:[0-9a-fA-F]{2}){4})")
_BASE64 = re.compile(rb"[A-Za-z0-9+/]{8}")

DECODE_TEXT = "if it was exported as text, decode it with unbase64 or unhex"


def explain_text(blob: bytes, starts_right: Callable[[bytes], bool]) -> str | None:
    """Name the encoding and its remedy, if the decoded start of `blob` passes `starts_right`."""
    if (digits := _HEX.match(blob)) and starts_right(bytes.fromhex(digits[1].decode())):
        prefix = "drop its first two characters, and " if digits.start(1) else ""
        return f"hex text; {prefix}decode it with unhex in SQL, or bytes.fromhex in Python"
    if (letters := _BASE64.match(blob)) and starts_right(base64.b64decode(letters[0])):
        return "base64 text; decode it with unbase64 in SQL, or base64.b64decode in Python"
    return None
