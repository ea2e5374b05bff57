"""Waits out an object store that is busy, or out of reach for a while."""

import re
from collections.abc import Callable
from typing import TypeVar

from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_random_exponential

SECONDS_OF_PATIENCE = 600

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

    def passes(error: BaseException) -> bool:
        text = str(error) if isinstance(error, OSError) else ""
        return bool(_BUSY.search(text) or (is_known and _UNREACHABLE.search(text)))

    return Retrying(
        retry=retry_if_exception(passes),
        stop=stop_after_delay(SECONDS_OF_PATIENCE),
        # At random, so that a cluster's workers do not all come back at once.
        wait=wait_random_exponential(0.2, max=10),
        reraise=True,
    )(ask)
