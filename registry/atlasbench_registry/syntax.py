"""Python source reduced to what it does, in a form that no Python version changes."""

import ast
import gc
import threading
from functools import cache

_PARSING = threading.Lock()


@cache
def bare_syntax(source: bytes) -> bytes:
    """The syntax tree as text, without docstrings, unless the source itself reads one."""
    tree = _parsed(source)
    names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in ast.walk(tree)}
    return _spelt(tree, keep_docstrings=bool(names & {"__doc__", "getdoc"})).encode()


def _parsed(source: bytes) -> ast.Module:
    """Python 3.11's parser fails if the garbage collector lets other code parse meanwhile."""
    with _PARSING:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(source)
        finally:
            if was_enabled:
                gc.enable()


def _spelt(node: object, *, keep_docstrings: bool) -> str:
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        kept = (each for each in node if keep_docstrings or not _is_idle(each))
        return ",".join(_spelt(each, keep_docstrings=keep_docstrings) for each in kept)
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.JoinedStr):
        # Some versions pad the parts of an f-string with empty texts.
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    fields = (
        (name, _spelt(value, keep_docstrings=keep_docstrings))
        for name, value in sorted(ast.iter_fields(node))
        if value is not None
    )
    # Empty fields are left out, because newer versions add some.
    return f"{type(node).__name__}({';'.join(f'{name}={text}' for name, text in fields if text)})"


def _is_idle(node: object) -> bool:
    """A docstring, `...` or `pass`."""
    return isinstance(node, ast.Pass) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    )
