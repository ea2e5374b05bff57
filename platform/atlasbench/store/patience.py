"""Waits out an object store that is busy, or out of reach for a while."""

import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

SECONDS_OF_PATIENCE = 600
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 10

# Arrow gives the AWS library's name for an error, or else its HTTP status, only in the message.
_BUSY = re.compile(
    r"AWS Error (SLOW_DOWN|THROTTLING|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|REQUEST_TIMEOUT)"
    r"|HTTP status (408|429|5\d\d)"
    # The file was written anew, and shorter, since it was opened.
    r"|HTTP status 416|InvalidRange"
)
_UNREACHABLE = re.compile(r"AWS Error NETWORK_CONNECTION")

Answer = TypeVar("Answer")


def patiently(ask: Callable[[], Answer], *, is_known: bool) -> Answer:
    """Silence from a store that is not known to exist is more likely a wrong address."""
    started, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        try:
            return ask()
        except OSError as error:
            passes = _BUSY.search(str(error)) or (is_known and _UNREACHABLE.search(str(error)))
            if not passes or time.monotonic() - started > SECONDS_OF_PATIENCE:
                raise
        # At random, so that a cluster's workers do not all come back at once.
        time.sleep(random.SystemRandom().uniform(pause / 2, pause))
        pause = min(2 * pause, _LONGEST_PAUSE)
