"""Stop a step that does not end."""

import faulthandler
import sys
from contextlib import contextmanager

MOST_CALLS = 3_000_000  # ten times as many as the longest step in 600 programs
_STUCK_SECONDS = 500


@contextmanager
def limited(most_calls=MOST_CALLS):
    """Fail after so many calls of our functions, which is the same on every machine.

    A loop inside a kernel calls nothing, and Python cannot interrupt it. Then the process ends,
    and shows where it was.
    """
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        calls += frame.f_globals.get("__name__", "").startswith("spark_lcsketch")
        assert calls <= most_calls, f"the step does not end within {most_calls:,} calls"

    before = sys.gettrace()
    faulthandler.dump_traceback_later(_STUCK_SECONDS, exit=True, file=sys.__stderr__)
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)
        faulthandler.cancel_dump_traceback_later()
