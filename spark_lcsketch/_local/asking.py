"""Put a declared query to one sketch, or to two: Python's values in, Python's values out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_lcsketch._core.query.declaration import Asked, IfKnown, Needs, Query
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.arguments import Role
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.inputs import is_scalar, read_numbers
from spark_lcsketch._values.options import check_probabilities
from spark_lcsketch._values.outputs import to_numpy, to_scalar
from spark_lcsketch._values.ranking import read_edges, round_down
from spark_lcsketch._values.types import ValueType

from .snapshot import Snapshot


class _Questions(NamedTuple):
    """A caller's arguments, with an entry for each of `size` questions."""

    arguments: dict[str, Any]
    size: int
    is_one: bool  # whether every argument was a scalar, so that the answer is one too
    present: Mask | None  # which questions have a value to rank; None if all do


def ask(query: Query, snapshots: Sequence[Snapshot], **given: Any) -> Any:
    """Answer a query. If an argument is a sequence, the answer is an array."""
    if query.needs is not Needs.NOTHING:
        for snapshot, which in zip(snapshots, ("this", "the other"), strict=False):
            snapshot.require_weight(which)
    value_type = snapshots[0].state.type
    questions = _read_questions(query, given, value_type)

    fields = len(query.returns.fields)
    are_ordinals = query.returns.are_ordinals

    answers: Any
    if query.needs is Needs.ESTIMATES and not all(each.has_estimates for each in snapshots):
        answers, are_ordinals = np.full((fields or 1, questions.size), np.nan), False
    elif not questions.size:
        answers = np.empty((fields or 1, 0), np.int64)
    else:
        only_sketch = np.zeros(questions.size, np.int64)
        asked = [Asked(each.opened, only_sketch) for each in snapshots]
        if not query.returns.are_means:
            query.check_types(asked, query.name)
        answers = query.answer(asked, questions.arguments)
        answers = answers if fields else [answers]

    if are_ordinals:
        results = [_as_values(each, questions, value_type) for each in answers]
    elif query.returns.are_means and not value_type.is_number:
        ends = zip(answers, query.returns.fields or [None], strict=True)
        times = [_round_to_times(each, field, snapshots[0]) for each, field in ends]
        results = [_as_values(each, questions, value_type) for each in times]
    else:
        results = [_as_doubles(each, questions) for each in answers]
    if query.takes_edges:  # The first edge ends no bin.
        results = [each[1:] for each in results]
    return tuple(results) if fields else results[0]


def _read_questions(query: Query, given: dict[str, Any], value_type: ValueType) -> _Questions:
    numbers: dict[str, Floats] = {}
    arguments: dict[str, Any] = {}
    lengths, present = set(), None  # of the arguments that are sequences
    for name, role, is_list, default, _ in query.arguments:
        value = read_edges(given[name]) if is_list else given.get(name, default)
        if role is Role.VALUE_TO_RANK:
            arguments[name], present = round_down(value, value_type)
            if not is_scalar(value):
                lengths.add(len(arguments[name].ordinals))
        elif role is Role.NUMBER_OR_NULL and value is None:
            numbers[name] = np.array(np.nan)
        else:
            is_probability = role is Role.PROBABILITY
            numbers[name] = (
                check_probabilities(value) if is_probability else read_numbers(name, value)
            )
            lengths.update(numbers[name].shape)
    if len(lengths) > 1:
        raise ValueError(f"the sequences given to {query.name} must have one length")

    size = max(lengths, default=1)
    for name in numbers:
        if not numbers[name].ndim:
            numbers[name] = numbers[name].repeat(size)
    query.check_numbers(numbers)
    return _Questions(arguments | numbers, size, not lengths, present)


def _round_to_times(means: Floats, field: str | None, snapshot: Snapshot) -> Ints:
    """Round means of times to ordinals within the sketch's range. Bounds are rounded outward."""
    rounding = np.floor if field == "lower" else np.ceil if field == "upper" else np.rint
    lowest, highest = snapshot.state.ordinal_range()
    return np.array([min(max(int(each), lowest), highest) for each in rounding(means)], np.int64)


def _as_values(ordinals: Ints, questions: _Questions, value_type: ValueType) -> Any:
    if questions.is_one:
        return to_scalar(ordinals[0], value_type)
    return to_numpy(ordinals, value_type)


def _as_doubles(answers: Floats | IfKnown, questions: _Questions) -> Any:
    if isinstance(answers, IfKnown):
        if questions.is_one and not answers.known[0]:
            return None
        answers = np.where(answers.known, answers.values, np.nan)
    if questions.present is not None:
        answers = np.where(questions.present, answers, np.nan)
    return float(answers[0]) if questions.is_one else np.asarray(answers, np.float64)
