"""What the tests of jobs share."""

import time


def until(condition, seconds=120):
    """Return the first true value of ``condition()``. The deadline only ends a test that hangs."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value
