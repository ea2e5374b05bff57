"""Writes a new plugin package with a working method and its test."""

import keyword
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import jinja2

from atlasbench.errors import InputError
from atlasbench.io.files import writing
from atlasbench.plugins.finding import all_names


def write_plugin(name: str, kind: str, parent: Path) -> Path:
    """Return the package's folder, `parent/name`."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name):
        raise InputError(f"'{name}' cannot name a method. Use lower-case words joined by hyphens.")
    if name in all_names():
        raise InputError(f"there is a method called '{name}' already. Choose another name.")
    folder, module = parent / name, name.replace("-", "_")
    if folder.exists():
        raise InputError(f"{folder} exists. Choose another name, or another -o.")
    if keyword.iskeyword(module) or module in sys.stdlib_module_names or find_spec(module):
        module += "_method"
    cls = "".join(word.title() for word in re.split("[-_]", name))
    # Names that the templates import, or that Python keeps.
    cls += "Method" * (cls in ("Method", "Network", "Needs", "Params") or keyword.iskeyword(cls))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."), keep_trailing_newline=True
    )
    for template, path in {
        "pyproject.toml": "pyproject.toml",
        f"{kind}.py": f"src/{module}/__init__.py",
        "test.py": f"tests/test_{module}.py",
    }.items():
        text = templates.get_template(f"{template}.jinja").render(name=name, module=module, cls=cls)
        with writing(folder / path) as partial:
            partial.write_text(text, "utf-8")
    return folder
