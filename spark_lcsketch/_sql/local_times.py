"""Restore the zone of timestamps that reached Python as local times."""

import datetime
import re

import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._values.types import INFINITE_TIMESTAMP

_REMEDY = "run SET TIME ZONE 'UTC' and then register, or use the DataFrame functions"
# Java's fixed offsets. Python's libraries refuse some, and read GMT+8 as west of Greenwich.
_OFFSET = re.compile(r"(?:UTC|GMT|UT)?([+-])(\d\d?)(?::?(\d\d?))?(?::?(\d\d))?")


def localise(times: pa.Array, zone: str | None) -> pa.Array:
    """Read local times as instants in the session's `zone`, which is None if it is not known."""
    instant = pa.timestamp(times.type.unit, "UTC")
    if times.null_count == len(times):
        return pa.nulls(len(times), instant)
    if zone is None:
        raise ValueError(
            "a timestamp reached Python as a local time, and Spark did not tell this task the "
            "session's time zone, as after .rdd or RESET; set the zone with SET TIME ZONE and run "
            "the query as a DataFrame, or use the DataFrame functions"
        )
    infinite = pc.equal(pc.abs(times.view(pa.int64())), INFINITE_TIMESTAMP)
    if pc.any(infinite).as_py():  # no zone moves infinity, but pandas would wrap it around
        finite = localise(pc.if_else(infinite, None, times), zone)
        return pc.if_else(infinite, times.view(instant), finite)
    try:
        local = times.to_pandas().dt.tz_localize(_tzinfo(zone), ambiguous="NaT", nonexistent="NaT")
    except KeyError:
        raise ValueError(
            f"Python does not know the time zone {zone}; name a region, as in "
            f"'America/Los_Angeles', {_REMEDY}"
        ) from None
    instants = pa.array(local.dt.tz_convert("UTC"), from_pandas=True).cast(instant)
    # pandas also wraps around where the zone moves a time past the last one of its unit.
    halves = [pc.shift_right(each.view(pa.int64()), 1) for each in (times, instants)]
    wrapped = pc.any(pc.greater(pc.abs(pc.subtract(*halves)), 2**62)).as_py()
    if instants.null_count > times.null_count or wrapped:
        raise ValueError(
            f"a timestamp reached Python as a local time that is not one instant in {zone}; "
            + _REMEDY
        )
    return instants


def _tzinfo(zone: str) -> datetime.tzinfo | str:
    if zone in ("Z", "UT"):
        return "UTC"
    match = _OFFSET.fullmatch(zone)
    if not match:
        return zone
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[1:])
    offset = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return datetime.timezone(-offset if match[1] == "-" else offset)
