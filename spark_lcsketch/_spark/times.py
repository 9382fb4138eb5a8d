"""Times and durations as microseconds, so that no time zone takes part in their arithmetic."""

import re
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._values.options import shown

Duration = str | timedelta

WATERMARK = "spark.watermarkDelayMs"  # in the metadata of the watermarked column and its windows

_MICROS_IN = {
    "microsecond": 1,
    "millisecond": 1000,
    "second": 10**6,
    "minute": 60 * 10**6,
    "hour": 3600 * 10**6,
    "day": 86_400 * 10**6,
    "week": 7 * 86_400 * 10**6,
}
_TERM = rf"(\d+(?:\.\d+)?)\s*({'|'.join(_MICROS_IN)})s?\s*"
_DURATION = re.compile(rf"\s*(?:interval\s+)?(?:{_TERM})+")
_LONGEST_YEARS = 200  # Its nanoseconds fit in a long.
# As an instant, a date's midnight would show as the day before in Lima.
_WITHOUT_A_ZONE = (T.DateType, T.TimestampNTZType)


def read_duration(name: str, given: Any) -> int:
    """Return the microseconds of a timedelta, or of text as `F.window` takes it."""
    if isinstance(given, timedelta):
        micros = given // timedelta(microseconds=1)
    elif isinstance(given, str) and _DURATION.fullmatch(given.lower()):
        terms = re.findall(_TERM, given.lower())
        micros = int(sum(Decimal(number) * _MICROS_IN[unit] for number, unit in terms))
    else:
        raise (ValueError if isinstance(given, str) else TypeError)(
            f"{name} must be a timedelta, or text such as '28 days' or '1 hour 30 minutes', whose "
            f"units are from microseconds to weeks, not {shown(given)}"
        )
    if not 0 <= micros <= _LONGEST_YEARS * 366 * _MICROS_IN["day"]:
        raise ValueError(f"{name} must be from 0 to {_LONGEST_YEARS} years, not {shown(given)}")
    return micros


def to_micros(time: Column, kind: T.DataType) -> Column:
    """Count the microseconds since 1970. A date, or a time without a zone, is taken as in UTC.

    Text that is no time gives NULL.
    """
    if isinstance(kind, T.StringType):
        in_utc = F.concat(time, F.lit("Z"))  # which is no time, if the text has a zone already
        time = F.coalesce(*(F.when(F.try_to_timestamp(x).isNotNull(), x) for x in (in_utc, time)))
    if not isinstance(kind, _WITHOUT_A_ZONE):
        return F.unix_micros(time.cast(T.TimestampType()))
    local = time.cast(T.TimestampNTZType())
    days = F.unix_date(local.cast("date")).cast("long")
    minutes = (days * 24 + F.hour(local)) * 60 + F.minute(local)
    seconds = F.date_part(F.lit("SECOND"), local)
    return minutes * _MICROS_IN["minute"] + (seconds * _MICROS_IN["second"]).cast("long")


def from_micros(micros: Column, kind: T.DataType) -> Column:
    """Undo `to_micros`. The result has no zone if `kind` has none, and is an instant otherwise."""
    if not isinstance(kind, _WITHOUT_A_ZONE):
        return F.timestamp_micros(micros)
    epoch = F.lit(date(1970, 1, 1)).cast(T.TimestampNTZType())
    return epoch + F.lit(timedelta(microseconds=1)) * micros
