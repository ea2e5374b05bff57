"""Remembers what was derived from an image for as long as the image itself is kept."""

import weakref
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def once_per_image(function: Function) -> Function:
    """Cache by the identity of the first argument, to which the result must not refer."""
    known: dict[int, dict[tuple[Hashable, ...], Any]] = {}

    @wraps(function)
    def remembering(image: object, *rest: Hashable) -> Any:
        if id(image) not in known:
            known[id(image)] = {}
            weakref.finalize(image, known.pop, id(image), None)
        own = known[id(image)]
        if rest not in own:
            own[rest] = function(image, *rest)
        return own[rest]

    return cast(Function, remembering)
