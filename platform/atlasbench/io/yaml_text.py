"""YAML as people expect it to read: `1e-3` is a number, and `007` and `no` are text."""

import re
from collections.abc import Hashable
from typing import Any

import yaml

from atlasbench.errors import InputError
from atlasbench.io.limits import MOST_YAML_VALUES

_TAG = "tag:yaml.org,2002:"


class _StrictLoader(yaml.SafeLoader):
    """Refuses a repeated key, whose first value YAML would drop in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _text_if(kind: str, pattern: str) -> None:
    """A key that needs a number or a truth value still converts such a text."""
    usual = yaml.SafeLoader.yaml_constructors[_TAG + kind]
    _StrictLoader.add_constructor(
        _TAG + kind,
        lambda loader, node: node.value if re.search(pattern, node.value) else usual(loader, node),
    )


_text_if("timestamp", "")
_text_if("int", r"^0\d|:")
_text_if("bool", "(?i)^(yes|no|on|off)$")
_StrictLoader.add_implicit_resolver(
    _TAG + "float", re.compile(r"[-+]?(\d+[eE][-+]|\d*\.\d+[eE])\d+$"), list("-+.0123456789")
)


def parse_yaml(text: str, source: object) -> Any:
    try:
        # YAML forbids tabs as indentation. Where nothing else indents, their meaning is clear.
        if not re.search(r"(?m)^ +[^\s#]", text):
            text = re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text)
        loader = _StrictLoader(text.replace("\xa0", " "))
        root = loader.get_single_node()
        if root is None:
            return None
        if _count_values(root, {}) > MOST_YAML_VALUES:
            raise InputError(
                f"{source} expands to more than the limit of {MOST_YAML_VALUES:,} values. "
                "Use fewer aliases."
            )
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: {error.problem}. Fix the YAML there.") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source} is not YAML: {error}") from error
    except RecursionError:
        raise InputError(f"{source} is nested too deeply, or holds itself. Flatten it.") from None


def _count_values(node: yaml.Node, counted: dict[int, int]) -> int:
    """With aliases expanded, which can turn ten lines into a billion values."""
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in counted:
        is_mapping = isinstance(node, yaml.MappingNode)
        children = [part for pair in node.value for part in pair] if is_mapping else node.value
        counted[id(node)] = 1 + sum(_count_values(child, counted) for child in children)
    return counted[id(node)]
