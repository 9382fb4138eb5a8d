"""What an argument is to its function.

Each engine reads from an argument's role how to check, send and convert it. None looks at a name.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple


class Role(Enum):
    SKETCH = auto()  # a stored sketch, ours or a KLL

    # Of a query:
    PROBABILITY = auto()
    NUMBER = auto()  # any other number
    NUMBER_OR_NULL = auto()  # Any other NULL makes the answer NULL. This one means "not given".
    VALUE_TO_RANK = auto()  # A list of these is the edges of some bins.

    # Of a function that makes sketches:
    VALUE = auto()  # a raw value to sketch
    WEIGHT = auto()
    FACTOR = auto()
    HISTOGRAM = auto()  # a histogram's count, or any other number of it but an edge
    HISTOGRAM_EDGE = auto()
    CLOSED = auto()  # which edge of its buckets a histogram includes
    SETTING = auto()  # k, t or seed
    KLL_TYPE = auto()


# The roles for which a string in Python is the value itself, and not the name of a column.
OPTIONS = (Role.SETTING, Role.KLL_TYPE, Role.CLOSED)


class Argument(NamedTuple):
    name: str
    role: Role
    is_list: bool = False
    default: Any = None  # for an optional one; None is NULL
    check: Callable[[str, Any], None] | None = None  # takes the name and an array of doubles

    @property
    def is_number(self) -> bool:
        """Whether it reaches its query as doubles."""
        return self.role in (Role.PROBABILITY, Role.NUMBER, Role.NUMBER_OR_NULL)

    @property
    def has_sketch_type(self) -> bool:
        """Whether it has values of the type that a sketch holds. No function has two such."""
        return self.role in (Role.VALUE, Role.VALUE_TO_RANK)

    @property
    def varies_in_a_group(self) -> bool:
        """Whether an aggregate reads it in each row. The others are the same for a whole group."""
        return self.role in (Role.SKETCH, Role.VALUE, Role.WEIGHT)
