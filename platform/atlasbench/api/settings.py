"""Reads settings as the command line gives them."""

import re
from collections.abc import Sequence

from atlasbench.errors import InputError
from atlasbench.io.yaml_text import parse_yaml


def parse_settings(settings: Sequence[str]) -> dict[str, object]:
    """Turn `KEY=VALUE` texts, whose values are YAML, into `overrides` or `params`.

    >>> atlasbench.parse_settings(["atlases.count=10", "prepare.n4=true"])
    {'atlases.count': 10, 'prepare.n4': True}
    """
    parsed: dict[str, object] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"--set '{setting}' is not KEY=VALUE, such as atlases.count=10.")
        # To YAML, a pattern that starts with `{id}` or `*` is a mapping or an alias.
        is_pattern = re.match(r"\s*(\{(id|subject|split)\}|\*)", value)
        parsed[key.strip()] = value.strip() if is_pattern else parse_yaml(value, f"--set {key}")
    return parsed
