"""Turns pydantic's findings into one message that names the key and the fix."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from atlasbench.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], given: object, source: object, prefix: str = "") -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        finding = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        location = finding["loc"]
        key = ".".join(str(part) for part in (prefix, *location) if part != "")
        if finding["type"] == "extra_forbidden":
            hint = suggestion(str(location[-1]), _keys_at(model, location[:-1]))
            problem = f"unknown key '{key}'. {hint}"
        elif finding["type"] == "missing":
            problem = f"'{key}' is missing. Add it."
        elif finding["type"] == "value_error":
            problem = f"'{key}': {finding['ctx']['error']}."
        elif finding["type"] == "model_type":
            problem = f"'{key}' must hold keys and values, not {finding['input']!r:.80}."
        else:
            problem = f"'{key}' is {finding['input']!r:.80}. {finding['msg']}."
        raise InputError(f"{source}: {problem}") from None


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            annotation: Any = model.model_fields[part].annotation
            for inner in (annotation, *get_args(annotation)):
                if isinstance(inner, type) and issubclass(inner, BaseModel):
                    model = inner
    return list(model.model_fields)
