"""Keeps a plugin's own `load` from running code that an exported file has pickled."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

HOW_TO_TRUST = "pass --trust, or give MLflow model_config={'trust': True}"
_REFUSING = ContextVar("refusing", default=False)


class PickleRefusedError(BaseException):
    """Not an `Exception`, so that a loader cannot catch it and try another way."""


@contextmanager
def refusing_pickles() -> Iterator[None]:
    """PyTorch's `weights_only` loader imports nothing by name, so it still works."""
    _watch()
    token = _REFUSING.set(True)
    try:
        yield
    finally:
        _REFUSING.reset(token)


@cache
def _watch() -> None:
    def audit(event: str, arguments: tuple[object, ...]) -> None:
        if event == "pickle.find_class" and _REFUSING.get():
            raise PickleRefusedError(".".join(map(str, arguments)))

    sys.addaudithook(audit)
