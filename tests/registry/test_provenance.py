import hashlib
import subprocess
import zipfile
from pathlib import Path

import pytest

import atlasbench_registry
from atlasbench_registry.discovery import load_method
from atlasbench_registry.provenance import CONTRACT_VERSION, source_hash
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
    names = "batches filters kernels losses muon network ontology precision values windows"
    sources = ((REGISTRY / f"{name}.py").read_bytes() for name in names.split())
    assert (CONTRACT_VERSION, fingerprint(*sources)) == (1, "ef4841d6ffdd")


def test_built_in_methods_keep_their_released_hashes():
    hashes = [source_hash(load_method(name)) for name in ("unet", "majority-vote")]
    assert hashes == ["3c0af1fb484597ab", "66b5f8623e6f911b"]


def test_the_kept_text_is_the_releases():
    with zipfile.ZipFile(REGISTRY / "release-0.1.0.zip") as archive:
        for name in archive.namelist():
            root = name.partition("/")[0].removeprefix("atlasbench_")
            command = ["git", "-C", REGISTRY, "show", f"0df5581:{root}/{name}"]
            if (shown := subprocess.run(command, capture_output=True)).returncode:
                pytest.skip("the git history here lacks the release, commit 0df5581")
            assert archive.read(name) == shown.stdout
