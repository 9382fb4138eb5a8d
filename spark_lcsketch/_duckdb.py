"""The catalog's SQL functions in DuckDB. Nothing here imports pyspark.

Each name is a macro over a private Arrow function. The macro gives it optional and named arguments.
DuckDB has no Python aggregates, so an aggregate's macro collects its group with `list`.
"""

import functools
import itertools
import re
import string
from collections.abc import Callable
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._core.threads import using_threads
from ._sql.catalog import FUNCTIONS, Function, sql_variants
from ._sql.columns import is_list
from ._values.arguments import OPTIONS, Argument, Role
from ._values.conversion import not_null
from ._values.types import INFINITE_TIMESTAMP, ValueType

# Before 2.0, DuckDB takes it that a Python function cannot fail, and runs it on all values of a
# compressed column, even on those that WHERE left out. It knows that a slice can fail, so each
# argument passes through one.
_SLICE = "[1:1]" if duckdb.__version__.startswith("1.") else ""
# Every call begins with this. DuckDB may merge all groups from one thread, so we share that out.
_THREADS = "current_setting('threads')"
_REGISTRATIONS = itertools.count()
_INTERVAL = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
# DuckDB wraps or cuts these on their way to Arrow: their types, how their text looks, and a remedy.
_TOO_LARGE = [
    (
        "HUGEINT",
        r"\d{39}",
        "an integer of 39 digits cannot reach Python; cast the values to DOUBLE",
    ),
    (
        "INTERVAL",
        r"(\d{8}|[3-9]\d{6}|2[6-9]\d{5}|25[6-9]\d{4}):",  # 2,560,000 hours or more
        "an interval with 292 years in its hours cannot reach Python; give it in days, or as a "
        "number with epoch(x)",
    ),
]
# Our messages give their remedies in Spark's SQL.
_TRANSLATIONS = {
    r"sha2\((.*?), 256\)": r"sha256(\1)",
    r"\bcollect_list\(": "list(",
    r"(?<!\.)\barray\((.*?)\)": r"[\1]",
    r"\bARRAY<DOUBLE>": "DOUBLE[]",
    r"\bunbase64\b": "from_base64",
    r"\bTIMESTAMP_LTZ\b": "TIMESTAMPTZ",
}


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Define every function of the catalog for this connection or cursor."""
    # Python functions belong to the database, and macros to one connection or cursor. We use any
    # function that this connection sees, and give others a new number. A plain name could be taken
    # unseen: by another thread, by an open transaction, or by one that was rolled back.
    listed = connection.sql("SELECT function_name FROM duckdb_functions()").fetchall()
    existing = {name.rstrip(string.digits): name for (name,) in listed}
    number = next(_REGISTRATIONS)
    for sql_name, name, typed in sql_variants():
        function, private = FUNCTIONS[name], existing.get(f"_{sql_name}_")
        if private is None:
            example = pa.table({"result": pa.nulls(0, function.result_type(typed))})
            connection.create_function(  # type: ignore[call-overload]
                private := f"_{sql_name}_{number}",
                # A call for each group is slow, so many groups go at once, as lists, if they can.
                _arrow_function(function.on_lists or name, typed),
                return_type=connection.from_arrow(example).types[0],
                type="arrow",
                null_handling="special",
            )
        macro = _macro(function, private)
        connection.execute(f"CREATE OR REPLACE TEMPORARY MACRO {sql_name}{macro}")


def _macro(function: Function, private: str) -> str:
    """Write the parameters and the body of a function's macro."""
    first = function.required[0]
    if function.is_aggregate and first.role is Role.SKETCH:
        return f"({first.name}) AS {_in_small_batches(private, f'[list({first.name})]')}"
    parameters = [f'"{each.name}"' for each in function.required]
    for each in function.optional:
        parameters.append(
            f'"{each.name}" := {"NULL" if each.default is None else repr(each.default)}'
        )
    passed = list(map(_guarded, _plain_arguments(function)))
    passed = [f"[{each}]{_SLICE}[1]" if _SLICE else each for each in passed]
    if function.on_lists:
        passed.insert(0, f"list({_guarded(first)})")
    elif function.is_aggregate:
        fields = (f"'{a.name}': {_guarded(a)}" for a in function.required if a.varies_in_a_group)
        passed.insert(0, f"list({{{', '.join(fields)}}})")
    elif function.find(Role.VALUE_TO_RANK):
        passed.insert(0, "current_setting('TimeZone')")
    plain = f"({', '.join(parameters)}) AS {private}({', '.join([_THREADS, *passed])})"
    if first.role is Role.SKETCH and first.is_list:  # Any other type still gets our own message.
        in_batches = _in_small_batches(private, f"[{first.name}]{_SLICE}")
        return f"({first.name} BLOB[]) AS {in_batches}, {plain}"
    return plain


def _guarded(argument: Argument) -> str:
    """Write an argument so that it fails for a value that DuckDB would change.

    Only a cast to text is valid for every type, and DuckDB drops the branches of other types. The
    message fails a cast, because TRY refuses any expression that calls `error`.
    """
    name = f'"{argument.name}"'
    if argument.role in (Role.SKETCH, *OPTIONS):
        return name
    branches = (
        f"WHEN contains(typeof({name}), '{kind}') AND regexp_matches({name}::VARCHAR, '{text}') "
        f"THEN '{complaint}'"
        for kind, text, complaint in _TOO_LARGE
    )
    return f"(CASE WHEN (CASE {' '.join(branches)} ELSE 'true' END)::BOOLEAN THEN {name} END)"


def _in_small_batches(private: str, wrapped: str) -> str:
    """Call a function on each row's list of sketches, with few enough rows in each batch.

    DuckDB would pass 2,048 lists at once, and fail if they held over 2 GB. But it runs a lambda on
    2,048 *elements* at once, so we give each list a place for each sketch, and call from the first.
    `wrapped` is a list of that one list. The outer lambda unwraps it, which keeps the user's
    expression out of any lambda: DuckDB allows no subquery there.
    """
    call = f"CASE WHEN _lc_place = 0 THEN {private}({_THREADS}, _lc_list) END"
    paced = f"list_transform(range(len(_lc_list)), lambda _lc_place: {call})[1]"
    return f"list_transform({wrapped}, lambda _lc_list: {paced})[1]"


def _plain_arguments(function: Function) -> list[Argument]:
    """List the arguments that the macro passes on as they are."""
    return [a for a in function.arguments if not (function.is_aggregate and a.varies_in_a_group)]


# The cache also keeps each function alive after the cursor that registered it is closed.
@functools.cache
def _arrow_function(name: str, typed: ValueType | None) -> Callable[..., pa.Array]:
    def on_batch(*columns: Any) -> Any:
        threads, *others = columns
        try:
            with using_threads(threads[0].as_py()):
                return _run(FUNCTIONS[name], typed, [_from_duckdb(each) for each in others])
        except (TypeError, ValueError) as error:
            message = str(error)
            for theirs, ours in _TRANSLATIONS.items():
                message = re.sub(theirs, ours, message)
            raise duckdb.InvalidInputException(message) from None

    return on_batch


def _run(function: Function, typed: ValueType | None, columns: list[pa.Array]) -> pa.Array:
    """Compute one batch. The first column is the zone or the groups, if the macro added one."""
    plain, arguments = _plain_arguments(function), {}
    for each, column in zip(plain, columns[len(columns) - len(plain) :], strict=True):
        # Python could not even show an infinite one.
        if not each.has_sketch_type and pa.types.is_temporal(_element_type(column)):
            raise TypeError(
                f"{each.name} cannot be a date or a time; check the order of the arguments"
            )
        arguments[each.name] = column
    if not function.is_aggregate:
        zone = columns[0][0].as_py() if function.find(Role.VALUE_TO_RANK) else None
        return function.compute(typed, zone, **arguments)

    answers: list[Any] = []
    for row, group in enumerate(columns[0]):
        if not group.is_valid:  # an aggregate of no rows
            answers.append(None)
            continue
        fields = zip(group.values.type, group.values.flatten(), strict=True)
        collected = {field.name: _from_duckdb(values) for field, values in fields}
        constants = {name: each[row].as_py() for name, each in arguments.items()}
        answers.append(function.compute(typed, None, **collected, **constants))
    return pa.array(answers, function.result_type(typed))


def _from_duckdb(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Bring a column to the Arrow types that Spark would have sent."""
    if re.search(r"_view\b|extension<|fixed_size_binary", str(column.type)):
        raise TypeError(
            f"cannot read DuckDB's {column.type}; "
            "run RESET arrow_output_version and RESET arrow_lossless_conversion"
        )
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_fixed_size_list(column.type):
        column = column.cast(pa.list_(column.type.value_type))
    _refuse_other_infinities(column)
    if pa.types.is_interval(column.type):
        return _to_durations(column)
    if pa.types.is_interval(_element_type(column)):
        durations = _to_durations(column.values)
        return type(column).from_arrays(column.offsets, durations, mask=column.is_null())
    return column


def _element_type(column: pa.Array) -> pa.DataType:
    return column.type.value_type if is_list(column) else column.type


def _refuse_other_infinities(column: pa.Array) -> None:
    """Refuse infinity in any unit but microseconds: a change of unit would make a date of it."""
    element = _element_type(column)
    if pa.types.is_timestamp(element) and element.unit != "us":
        counts = (column.flatten() if is_list(column) else column).view(pa.int64())
        if pc.max(pc.abs(counts)).as_py() == INFINITE_TIMESTAMP:
            wanted = "TIMESTAMPTZ" if element.tz else "TIMESTAMP"
            raise ValueError(
                f"an infinite timestamp must be in microseconds, not in {element.unit}; "
                f"cast the values to {wanted}"
            )


def _to_durations(intervals: pa.Array) -> pa.Array:
    """Convert DuckDB's intervals of months, days and nanoseconds, for which Arrow has no cast."""
    present, data = not_null(intervals), intervals.buffers()[1] or b""
    fields = np.frombuffer(data, _INTERVAL, len(intervals), _INTERVAL.itemsize * intervals.offset)
    if fields["months"][present].any():
        raise TypeError(
            "cannot sketch an interval with months or years, whose length varies; "
            "give it in days, or as a number with epoch(x)"
        )
    days = pa.array(fields["days"].astype(np.int64), mask=~present)
    microseconds = pc.multiply_checked(days, 86_400 * 10**6)
    return pc.add_checked(microseconds, fields["nanoseconds"] // 1000).cast(pa.duration("us"))
