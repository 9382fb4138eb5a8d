"""How the catalog declares a function: by the role of each argument, and a result in Arrow's types.

Each engine reads from these how to check, send and convert, so that none looks at a name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import pyarrow as pa

from spark_lcsketch._values.types import FLOAT64, ValueType


class Role(Enum):
    """What an argument is to its function."""

    SKETCH = auto()  # a stored sketch, ours or a KLL
    VALUE = auto()  # a raw value to sketch
    QUESTION = auto()  # a value to look up in a sketch
    WEIGHT = auto()
    PROBABILITY = auto()
    FACTOR = auto()
    BINS = auto()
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

    @property
    def has_sketch_type(self) -> bool:
        """Whether it has values of the type that a sketch holds. No function has two such."""
        return self.role in (Role.VALUE, Role.QUESTION)

    @property
    def varies_in_a_group(self) -> bool:
        """Whether an aggregate reads it in each row. The others are the same for a whole group."""
        return self.role in (Role.SKETCH, Role.VALUE, Role.WEIGHT)


@dataclass(frozen=True)
class Function:
    """One function: what computes it, what it takes and what it returns.

    If it returns quantiles, the caller names their type, and `returns` makes its own type of that.
    """

    run: Callable[..., Any]
    required: tuple[Argument, ...]
    returns: pa.DataType | Callable[[pa.DataType], pa.DataType]
    optional: tuple[Argument, ...] = ()
    is_aggregate: bool = False
    on_lists: str | None = None  # a scalar function that does for a list what this does for a group

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return self.required + self.optional

    @property
    def returns_quantiles(self) -> bool:
        return callable(self.returns)

    def find(self, role: Role) -> list[str]:
        """Name the arguments that have a role."""
        return [each.name for each in self.arguments if each.role is role]

    def result_type(self, quantiles: ValueType | None) -> pa.DataType:
        return (
            self.returns((quantiles or FLOAT64).arrow) if callable(self.returns) else self.returns
        )

    def compute(self, quantiles: ValueType | None, zone: str | None, **arguments: Any) -> Any:
        """Call `run`. It first takes its quantiles' type, or the time zone of its question."""
        if self.returns_quantiles:
            return self.run(quantiles or FLOAT64, **arguments)
        return self.run(zone, **arguments) if self.find(Role.QUESTION) else self.run(**arguments)
