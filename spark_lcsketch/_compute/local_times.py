"""Timestamps that reached Python without their zone."""

import pyarrow as pa


def localise(times: pa.Array, zone: str) -> pa.Array:
    """Local times in the session's `zone` as instants."""
    instants = times.to_pandas().dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if instants.isna().sum() > times.null_count:
        raise ValueError(
            f"a timestamp reached Python as a local time that is not one instant in {zone}; "
            "run SET TIME ZONE 'UTC' first, or use the DataFrame functions"
        )
    return pa.array(instants, from_pandas=True).cast(pa.timestamp("us", "UTC"))
