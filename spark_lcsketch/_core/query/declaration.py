"""The decorator `query`, and what a declaration can say. queries.py has the declarations.

Two adapters read them: _local/asking.py for `LCSketch`, and _sql/runner.py for Spark and DuckDB.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, NamedTuple

import numpy as np

from spark_lcsketch._core.sketches import type_codes
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.ranking import RoundedDown

from .open_sketches import OpenSketches

# The annotations of a query's arguments. Each argument arrives with one entry for each question.
Probability = Annotated[Floats, Argument("", Role.PROBABILITY)]
Number = Annotated[Floats, Argument("", Role.NUMBER)]
ValueToRank = Annotated[RoundedDown, Argument("", Role.VALUE_TO_RANK)]
# Each edge of a list is a question. The answer to a list's first edge is dropped.
Edges = Annotated[RoundedDown, Argument("", Role.VALUE_TO_RANK, is_list=True)]


class Returns(NamedTuple):
    """What a query returns: one array, or a tuple of them that SQL shows as a struct."""

    are_ordinals: bool  # If so, users get values of the sketch's type, and otherwise doubles.
    fields: tuple[str, ...] = ()


DOUBLE = Returns(are_ordinals=False)
VALUE = Returns(are_ordinals=True)
DOUBLE_BOUNDS = Returns(are_ordinals=False, fields=("lower", "upper"))
VALUE_BOUNDS = Returns(are_ordinals=True, fields=("lower", "upper"))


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

    def answer(self, asked: Sequence[Asked], arguments: dict[str, Any], called_as: str) -> Any:
        """Answer one or more questions that it can answer, and whose sketches have one type."""
        if self.numbers_only:
            for each in asked:
                self._require_numbers(each, called_as)
        return self.logic(*chain(*asked), **arguments)

    def _require_numbers(self, asked: Asked, called_as: str) -> None:
        sketches, sketch_index = asked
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
        returns: `DOUBLE`, `VALUE`, `DOUBLE_BOUNDS`, `VALUE_BOUNDS`, or a `Returns` of your own.
        needs: A sketch that lacks this gets NULL in SQL. `LCSketch` raises ValueError if it is
            empty, and otherwise gives NaN.
        numbers_only: Whether a sketch of dates or times raises TypeError.
        instead: A further remedy for that error to name.
        check: Takes the `Probability` and `Number` arguments by name, and raises if they are wrong.
            A probability's range needs no check here.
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
        if each.annotation not in (Probability, Number, ValueToRank, Edges):
            raise TypeError(
                f"annotate {each.name} of {logic.__name__} as Probability, Number, ValueToRank or "
                "Edges"
            )
        default = None if each.default is each.empty else each.default
        (declared,) = each.annotation.__metadata__
        arguments.append(declared._replace(name=each.name, default=default))
    return ("sketch",) if len(sketch_names) == 1 else sketch_names, tuple(arguments)
