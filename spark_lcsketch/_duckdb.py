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

from ._kernels.data.header import DURATION, TIMESTAMP, TIMESTAMP_NTZ
from ._sql.advice import sql_type
from ._sql.catalog import DEFAULTS, FUNCTIONS, Function, sql_variants
from ._sql.lists import is_list
from ._values.conversion import not_null
from ._values.types import FLOAT64, INFINITE_TIMESTAMP, ValueType

_COLLECTED = ("x", "w", "sketch")  # an aggregate's other arguments are constant within a group
# These do the same for many groups at once. A call for each group is slow where groups are small.
_ON_LISTS = {"lc_merge_agg": "lc_merge_all", "lc_sketch_agg": "lc_sketch"}
# Before 2.0, DuckDB takes it that a Python function cannot fail, and runs it on all values of a
# compressed column, even on those that WHERE left out. It knows that a slice can fail, so each
# argument passes through one.
_SLICE = "[1:1]" if duckdb.__version__.startswith("1.") else ""
_REGISTRATIONS = itertools.count()
_TIME_TYPES = {TIMESTAMP: "timestamptz", TIMESTAMP_NTZ: "timestamp", DURATION: "interval"}
_INTERVAL = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
# Our messages give their remedies in Spark's SQL.
_TRANSLATIONS = {
    r"sha2\((.*?), 256\)": r"sha256(\1)",
    r"\bcollect_list\(": "list(",
    r"\barray\((.*?)\)": r"[\1]",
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
        computed, result = _ON_LISTS.get(name, name), typed or FLOAT64
        private = existing.get(f"_{sql_name}_")
        if private is None:
            connection.create_function(  # type: ignore[call-overload]
                private := f"_{sql_name}_{number}",
                _arrow_function(computed, result),
                return_type=connection.sqltype(_return_type(FUNCTIONS[name], result)),
                type="arrow",
                null_handling="special",
            )
        connection.execute(f"CREATE OR REPLACE TEMPORARY MACRO {sql_name}{_macro(name, private)}")


def _macro(name: str, private: str) -> str:
    """Write the parameters and the body of a function's macro."""
    if name == "lc_merge_agg":
        return f"(sketch) AS {_in_small_batches(private, '[list(sketch)]')}"
    function = FUNCTIONS[name]
    parameters = [f'"{each}"' for each in function.arguments]
    for each in function.options:
        parameters.append(f'"{each}" := {repr(DEFAULTS[each]) if each in DEFAULTS else "NULL"}')
    passed = [f'["{n}"]{_SLICE}[1]' if _SLICE else f'"{n}"' for n in _plain_arguments(function)]
    if name in _ON_LISTS:
        passed.insert(0, f"list({function.arguments[0]})")
    elif function.is_aggregate:
        fields = ", ".join(f"'{each}': {each}" for each in function.arguments if each in _COLLECTED)
        passed.insert(0, f"list({{{fields}}})")
    elif function.needs_zone:
        passed.insert(0, "current_setting('TimeZone')")
    plain = f"({', '.join(parameters)}) AS {private}({', '.join(passed)})"
    if name == "lc_merge_all":  # what is no list of sketches still gets our own message
        return f"(sketches BLOB[]) AS {_in_small_batches(private, f'[sketches]{_SLICE}')}, {plain}"
    return plain


def _in_small_batches(private: str, wrapped: str) -> str:
    """Call a function on each row's list of sketches, with few enough rows in each batch.

    DuckDB would pass 2,048 lists at once, and fail if they held over 2 GB. But it runs a lambda on
    2,048 *elements* at once, so we give each list a place for each sketch, and call from the first.
    `wrapped` is a list of that one list. The outer lambda unwraps it, which keeps the user's
    expression out of any lambda: DuckDB allows no subquery there.
    """
    call = f"CASE WHEN _lc_place = 0 THEN {private}(_lc_list) END"
    paced = f"list_transform(range(len(_lc_list)), lambda _lc_place: {call})[1]"
    return f"list_transform({wrapped}, lambda _lc_list: {paced})[1]"


def _plain_arguments(function: Function) -> list[str]:
    """Name the arguments that the macro passes on as they are."""
    collected = _COLLECTED if function.is_aggregate else ()
    return [name for name in function.arguments + function.options if name not in collected]


def _return_type(function: Function, result: ValueType) -> str:
    element = _TIME_TYPES.get(result.kind) or sql_type(result)
    if function.returns.startswith("struct"):
        fields = map(str.split, function.returns.removeprefix("struct<")[:-1].split(", "))
        return "STRUCT({})".format(", ".join(f'"{name}" {kind}' for name, kind in fields))
    shapes = {
        "value": element,
        "values": f"{element}[]",
        "bounds": f"STRUCT(lower {element}, upper {element})",
        "array<double>": "double[]",
    }
    return shapes.get(function.returns, function.returns)


# The cache also keeps each function alive after the cursor that registered it is closed.
@functools.cache
def _arrow_function(name: str, result: ValueType) -> Callable[..., pa.Array]:
    def on_batch(*columns: Any) -> Any:
        try:
            return _run(FUNCTIONS[name], result, [_from_duckdb(each) for each in columns])
        except (TypeError, ValueError) as error:
            message = str(error)
            for theirs, ours in _TRANSLATIONS.items():
                message = re.sub(theirs, ours, message)
            raise duckdb.InvalidInputException(message) from None

    return on_batch


def _run(function: Function, result: ValueType, columns: list[pa.Array]) -> pa.Array:
    """Compute one batch. The first column is the zone or the groups, if the macro added one."""
    names = _plain_arguments(function)
    arguments = dict(zip(names, columns[len(columns) - len(names) :], strict=True))
    for name, column in arguments.items():  # Python could not even show an infinite one
        if name not in ("x", "values", "edges") and pa.types.is_temporal(_element_type(column)):
            raise TypeError(f"{name} cannot be a date or a time; check the order of the arguments")
    run = functools.partial(function.run, result) if function.returns_quantiles else function.run
    if function.needs_zone:
        return run(columns[0][0].as_py(), **arguments)
    if not function.is_aggregate:
        return run(**arguments)

    answers: list[Any] = []
    for row, group in enumerate(columns[0]):
        if not group.is_valid:  # an aggregate of no rows
            answers.append(None)
            continue
        fields = zip(group.values.type, group.values.flatten(), strict=True)
        collected = {field.name: _from_duckdb(values) for field, values in fields}
        answers.append(run(**collected, **{n: each[row].as_py() for n, each in arguments.items()}))
    shapes = {"value": result.arrow, "values": pa.list_(result.arrow), "binary": pa.binary()}
    return pa.array(answers, shapes[function.returns])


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
