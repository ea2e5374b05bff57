import hashlib
from pathlib import Path

import pytest

import atlasbench_registry
from atlasbench_registry.provenance import CONTRACT_VERSION
from atlasbench_registry.syntax import bare_syntax

REGISTRY = Path(atlasbench_registry.__file__).parent
SOURCE = '''
def blend(a, b=1):
    """Adds."""
    return f"{a:>{b}} and {b!r}" + "x"  # Why.
'''


def fingerprint(*sources):
    return hashlib.sha256(b"".join(map(bare_syntax, sources))).hexdigest()[:12]


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("Adds.", "Joins.", True),
        ('"""Adds."""', "", True),
        ("# Why.", "", True),
        ("(a, b=1)", "(\n  a,\r\n  b=1,\n)", True),
        ('"x"', "'x'", True),
        ('"x"', '"y"', False),
        ("b=1", "b=1.0", False),
        ("b=1", "b=True", False),
        ("!r", "", False),
        ("a, b=1", "a, *, b=1", False),
    ],
)
def test_only_what_code_does_counts(old, new, is_same):
    edited = SOURCE.replace(old, new)
    assert edited != SOURCE
    assert (fingerprint(SOURCE.encode()) == fingerprint(edited.encode())) == is_same


def test_a_docstring_that_is_read_counts():
    assert fingerprint(b'"a"\nx = __doc__') != fingerprint(b'"b"\nx = __doc__')


def test_every_python_gives_the_same_hash():
    assert fingerprint(SOURCE.encode()) == "00b51ea890b4"


def test_a_change_to_what_the_registry_computes_is_a_decision():
    """If it alters any method's results, raise `CONTRACT_VERSION`. Then update the hash here."""
    no_part_in_results = {"conformance", "discovery", "plugin_files", "provenance", "syntax"}
    files = [path for path in sorted(REGISTRY.glob("*.py")) if path.stem not in no_part_in_results]
    assert REGISTRY / "lanes.py" in files
    assert (CONTRACT_VERSION, fingerprint(*map(Path.read_bytes, files))) == (1, "c59d224c6182")
