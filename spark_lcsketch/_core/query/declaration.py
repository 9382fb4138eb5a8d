"""The decorator `query`, and what a declaration can say. queries.py has the declarations.

Two adapters read them: _local/asking.py for `LCSketch`, and _sql/runner.py for Spark and DuckDB.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np

from spark_lcsketch._core.sketches import type_codes
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.ranking import RoundedDown

from .open_sketches import OpenSketches

# The annotations of a query's arguments. Each argument arrives with one entry for each question.
Probability = Annotated[Floats, Argument("", Role.PROBABILITY)]
Number = Annotated[Floats, Argument("", Role.NUMBER)]  # For a narrower kind, give it a `check`.
ValueToRank = Annotated[RoundedDown, Argument("", Role.VALUE_TO_RANK)]
# Each edge of a list is a question. The answer to a list's first edge is dropped.
Edges = Annotated[RoundedDown, Argument("", Role.VALUE_TO_RANK, is_list=True)]


class Returns(NamedTuple):
    """What a query returns: one array, or a tuple of them that SQL shows as a struct."""

    are_ordinals: bool  # If so, users get values of the sketch's type, and otherwise doubles.
    fields: tuple[str, ...] = ()
    # A mean of times is a double that counts their unit. `LCSketch` rounds it to a time, but SQL's
    # result must be a double, and so SQL refuses the sketch.
    are_means: bool = False


DOUBLE = Returns(are_ordinals=False)
VALUE = Returns(are_ordinals=True)
DOUBLE_BOUNDS = Returns(are_ordinals=False, fields=("lower", "upper"))
VALUE_BOUNDS = Returns(are_ordinals=True, fields=("lower", "upper"))
MEAN = Returns(are_ordinals=False, are_means=True)
MEAN_BOUNDS = Returns(are_ordinals=False, fields=("lower", "upper"), are_means=True)
DOUBLE_ESTIMATE = Returns(are_ordinals=False, fields=("estimate", "lower", "upper"))


class IfKnown(NamedTuple):
    """A `DOUBLE` result with gaps. Users get NULL or None where `known` is false."""

    values: Floats
    known: Mask


class Needs(Enum):
    """What a sketch must have. A query is never called for one that lacks it."""

    ESTIMATES = auto()  # which an empty sketch lacks, and a histogram that has only its count
    WEIGHT = auto()  # which only an empty sketch lacks
    NOTHING = auto()


class Asked(NamedTuple):
    """The sketches that some questions go to. Question i goes to the sketch `sketch_index[i]`."""

    sketches: OpenSketches
    sketch_index: Ints

    def take(self, questions: Ints) -> "Asked":
        return Asked(self.sketches, self.sketch_index[questions])


@dataclass(frozen=True)
class Query:
    """A declared query. `query` explains the fields."""

    logic: Callable[..., Any]
    sketch_names: tuple[str, ...]
    arguments: tuple[Argument, ...]
    returns: Returns
    needs: Needs
    numbers_only: bool
    instead: str | None
    check: Callable[..., object] | None
    list_form: str | None

    @property
    def name(self) -> str:
        return self.logic.__name__

    @cached_property
    def takes_edges(self) -> bool:
        return any(each.is_list for each in self.arguments)

    def can_answer(self, asked: Sequence[Asked]) -> Mask:
        """Mark the questions whose sketches have what the query needs."""
        answerable = np.ones(len(asked[0].sketch_index), np.bool_)
        for sketches, sketch_index in asked:
            if self.needs is Needs.ESTIMATES:
                answerable &= sketches.have_estimates[sketch_index]
            elif self.needs is Needs.WEIGHT:
                answerable &= sketches.counts[sketch_index] > 0
        return answerable

    def split_by_type(self, asked: Sequence[Asked]) -> Iterator[Ints]:
        """Yield the questions that it can answer, in sets whose sketches have the same types."""
        codes = np.zeros(len(asked[0].sketch_index), np.int64)
        for sketches, sketch_index in asked:
            codes = (codes << 32) | type_codes(sketches.headers)[sketch_index]
        is_left = self.can_answer(asked)
        while is_left.any():
            is_alike = is_left & (codes == codes[is_left.argmax()])
            yield np.flatnonzero(is_alike)
            is_left &= ~is_alike

    def check_numbers(self, numbers: Mapping[str, Floats]) -> None:
        """Run the checks that need only these arguments. A driver has just the literals."""
        for each in self.arguments:
            if each.check and each.name in numbers:
                each.check(each.name, numbers[each.name])
        if self.check and all(each.name in numbers for each in self.arguments if each.is_number):
            self.check(**numbers)

    def answer(self, asked: Sequence[Asked], arguments: dict[str, Any]) -> Any:
        """Answer one or more questions that it can answer, and whose sketches have one type."""
        return self.logic(*chain(*asked), **arguments)

    def check_types(self, asked: Sequence[Asked], called_as: str) -> None:
        """Raise if the query is for numbers, and those sketches hold dates or times."""
        for sketches, sketch_index in asked if self.numbers_only else ():
            value_type = sketches.value_type(sketch_index)
            if not value_type.is_number and sketches.counts[sketch_index].any():
                remedy = f", or {self.instead}" if self.instead else ""
                raise TypeError(
                    f"{called_as} is for numbers, but this sketch holds {value_type} values; "
                    f"sketch them as numbers{remedy}"
                )


def query(
    returns: Returns,
    *,
    needs: Needs = Needs.ESTIMATES,
    numbers_only: bool = False,
    instead: str | None = None,
    check: Callable[..., object] | None = None,
    list_form: str | None = None,
) -> Callable[[Callable[..., Any]], Query]:
    """Declare a query. Spark SQL and DuckDB get it under its own name, with `lc_` before it.

    Args:
        returns: `DOUBLE`, `VALUE` or another `Returns`.
        needs: A sketch that lacks this gets NULL in SQL. `LCSketch` raises ValueError if it is
            empty, and otherwise gives NaN.
        numbers_only: Whether a sketch of dates or times raises TypeError.
        instead: A further remedy for that error to name.
        check: Takes all arguments that are numbers, by name, and raises if they do not go together.
            The check of one argument alone belongs in its annotation.
        list_form: The name of a second SQL function, which takes a list for the first argument.
    """

    def declare(logic: Callable[..., Any]) -> Query:
        sketch_names, arguments = _read_signature(logic)
        return Query(
            logic, sketch_names, arguments, returns, needs, numbers_only, instead, check, list_form
        )

    return declare


def _read_signature(logic: Callable[..., Any]) -> tuple[tuple[str, ...], tuple[Argument, ...]]:
    """Return the SQL names of a query's sketches, and its other arguments."""
    parameters = list(inspect.signature(logic).parameters.values())
    sketch_names = tuple(each.name for each in parameters if each.annotation is OpenSketches)
    if not sketch_names:
        raise TypeError(f"{logic.__name__} must begin with `sketches: OpenSketches, sketch_index`")

    arguments = []
    for each in parameters[2 * len(sketch_names) :]:  # Each OpenSketches comes with its index.
        declared = next(iter(get_args(each.annotation)[1:]), None)
        if not isinstance(declared, Argument):
            raise TypeError(
                f"annotate {each.name} of {logic.__name__} as Probability, Number, ValueToRank or "
                "Edges"
            )
        default = None if each.default is each.empty else each.default
        arguments.append(declared._replace(name=each.name, default=default))
    return ("sketch",) if len(sketch_names) == 1 else sketch_names, tuple(arguments)
