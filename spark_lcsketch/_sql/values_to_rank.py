"""Read the values that a query looks up in its sketches, as lc_rank and lc_histogram do."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.ranking import EDGES_FALL, TOO_FEW_EDGES, RoundedDown, round_down
from spark_lcsketch._values.types import FLOAT64, ValueType

from .advice import read_raw_values, sql_type
from .local_times import localise


class ForEveryRow(NamedTuple):
    """A literal's values, none of them missing. They bypass Spark, whose types could round them."""

    values: pa.Array | list[Any]  # a list has numbers of any mix of types

    def take(self, rows: Ints) -> "ForEveryRow":
        return self


@dataclass(frozen=True)
class ValuesToRank:
    """A value for each question. It can be rounded only once its sketch's type is known."""

    values: pa.Array | ForEveryRow
    zone: str | None

    def round_down(self, questions: Ints, sketch_type: ValueType) -> RoundedDown:
        if not isinstance(self.values, ForEveryRow):
            return self._round_down(self.values.take(questions), sketch_type)
        ordinals, below_all = self._round_down(self.values.values, sketch_type)
        places = questions % len(ordinals)  # Each row asks all of the literal's values in turn.
        return RoundedDown(ordinals[places], below_all[places])

    def _round_down(self, values: Any, sketch_type: ValueType) -> RoundedDown:
        value_type = FLOAT64 if isinstance(values, list) else ValueType.of(values.type)
        if (value_type.kind, sketch_type.kind) == (TIMESTAMP_NTZ, TIMESTAMP):
            values = localise(values, self.zone)
        elif not value_type.compares_with(sketch_type):
            raise _wrong_type(value_type, sketch_type)
        return round_down(values, sketch_type)[0]


def find_present(values: pa.Array) -> Mask | bool:
    """Mark the values that are neither NULL nor NaN."""
    read = read_raw_values(values, "use lc_ks_distance", "explode it, or use lc_histogram")
    return True if read.present is None else read.present


def check_edges(edges: pa.Array, lengths: Ints) -> None:
    """Check lists of edges, which lie end to end."""
    _, ordinals, present = read_values(edges)
    if lengths.min() < 2 or present is not None:
        raise ValueError(TOO_FEW_EDGES)
    in_one_list = np.diff(np.arange(len(lengths)).repeat(lengths)) == 0
    if ((ordinals[1:] < ordinals[:-1]) & in_one_list).any():
        raise ValueError(EDGES_FALL)


def _wrong_type(value_type: ValueType, sketch_type: ValueType) -> TypeError:
    # TIMESTAMP alone can mean either type, by spark.sql.timestampType.
    target = "timestamp_ltz" if sketch_type.kind == TIMESTAMP else sql_type(sketch_type)
    message = (
        f"cannot rank {sql_type(value_type)} values in a sketch of {sql_type(sketch_type)}; cast "
        f"them: CAST(x AS {target.upper()}) in SQL, or col('x').cast({target!r}) in Python"
    )
    if (value_type.kind, sketch_type.kind) == (TIMESTAMP, TIMESTAMP_NTZ):
        message += (
            ". Spark makes a timestamp of a Python datetime, even of one without a zone; "
            "pass lit(str(x)).cast('timestamp_ntz') or np.datetime64(x)"
        )
    return TypeError(message)
