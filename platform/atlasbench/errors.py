"""The errors and the warning that atlasbench raises, and how they are worded."""

import difflib
import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

AFTER_A_FULL_DISK = "Make room and run again; finished work is kept."
_WRAPPED = ("cause", "controller_failure", "health_check_failure")
_BROKEN_LINK = re.compile(r"(?is)gloo|nccl.*(remote|abort|timeout|timed out|connection)")


class InputError(Exception):
    """Bad input (exit code 2). The message names the file or key, and the fix."""


class InputWarning(UserWarning):
    """Input that was used, but may not be what the user meant."""


class WorkError(Exception):
    """Some work failed (exit code 1). The message says which, and why."""


class StorageError(WorkError):
    """The store is full or out of reach. That is no method's fault, so it ends the whole run."""


class MethodsFailedError(WorkError):
    """Some methods failed. The others finished, and `leaderboard` shows them all."""

    def __init__(self, message: str, leaderboard: "pd.DataFrame") -> None:
        super().__init__(message)
        self.leaderboard = leaderboard


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def root_cause(error: BaseException) -> BaseException:
    """Unwrap the errors of Ray's tasks and of Ray Train."""
    inner = [getattr(error, name, None) for name in _WRAPPED]
    inner += getattr(error, "worker_failures", {}).values()
    causes = [root_cause(cause) for cause in inner if isinstance(cause, BaseException)]
    # When one rank of a training fails, the others only lose their connection to it.
    return min(causes, key=is_broken_link, default=error)


def is_broken_link(error: BaseException) -> bool:
    """Whether a rank of a training says only that it cannot reach another."""
    if type(error).__name__ in ("DistNetworkError", "DistStoreError"):
        return True
    return isinstance(error, RuntimeError) and bool(_BROKEN_LINK.search(str(error)))


def describe(error: BaseException) -> str:
    """The root cause in one line."""
    cause = root_cause(error)
    # A database's errors end with their whole statement.
    text = " ".join(str(cause).partition("[SQL:")[0].split())[:500]
    return text if isinstance(cause, InputError | WorkError) else f"{type(cause).__name__}: {text}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the right ones."""
    choices = list(choices)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "Remove it."
