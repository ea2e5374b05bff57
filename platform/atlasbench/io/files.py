"""Reading users' text files, and writing files safely."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import quote

import charset_normalizer

from atlasbench.errors import InputError, warn
from atlasbench.io.limits import MOST_TABLE_BYTES

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_LONGEST_NAME = 200


def read_text(path: Path, most_bytes: int = MOST_TABLE_BYTES) -> str:
    """Read a file in UTF-8, UTF-16, UTF-32 or, with a warning, Windows-1252."""
    try:
        require_fetched(path)
        with path.open("rb") as file:
            raw = b"" if path.stat().st_size > most_bytes else file.read(most_bytes + 1)
        size = max(path.stat().st_size, len(raw))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB. Split it.")
    if raw.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path} is an old workbook or an archive. Save it as .xlsx or CSV.")
    text = _decoded(path, raw).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    # Copied from a page with its Markdown fence. The line numbers stay.
    fenced = re.fullmatch(r"(\s*)```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def require_fetched(path: Path) -> None:
    """DataLad, git-annex and Git LFS leave a link or a note in the place of a file."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a broken link, to {path.readlink()}. If DataLad or git-annex keeps it, "
            "fetch it with `datalad get`."
        )
    if path.is_file() and path.stat().st_size < 1000 and path.read_bytes().startswith(_POINTERS):
        raise InputError(
            f"{path} only points to its content. Fetch it with `git lfs pull` or `datalad get`."
        )


def _decoded(path: Path, raw: bytes) -> str:
    # Above its default threshold, which would refuse some tables of paths and numbers.
    matches = charset_normalizer.from_bytes(raw, threshold=0.5, cp_isolation=_ENCODINGS)
    # The library's best match, unless UTF-8 is among them: it can rank that too low in short files.
    found = min(matches, key=lambda m: m.encoding != "utf_8" or "\0" in str(m), default=None)
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    if found.encoding == "cp1252" and (word := re.search(r"\w*[^\0-\x7f]\w*", text)):
        line = text.count("\n", 0, word.start()) + 1
        warn(
            f"{path} was read as Windows-1252. If '{word[0]}' in line {line} is wrong, save it as "
            "UTF-8."
        )
    return text


def located(folder: Path, written: str) -> Path:
    """A path that a user's file names, which may have been written on Windows or macOS."""
    forms = [written.replace("\\", "/")]
    forms += [unicodedata.normalize(form, forms[0]) for form in ("NFC", "NFD")] + [written]
    places = [folder / os.path.expanduser(form) for form in dict.fromkeys(forms)]  # noqa: PTH111
    return next((place for place in places if os.path.exists(place)), places[0])  # noqa: PTH110


def inside(folder: Path, member: str) -> Path:
    """Where an archive's member goes. It may not leave the folder."""
    for path in (PurePosixPath(member), PureWindowsPath(member)):
        if path.anchor or ".." in path.parts:
            raise InputError(f"the archive member '{member}' would be written outside its folder.")
    return folder / member


def file_name(text: str) -> str:
    """`text` as one path component that stays inside its folder. Distinct texts stay distinct."""
    name = "".join(c if c.isalnum() else quote(os.fsencode(c), safe=" +=,()@") for c in text)
    if len(name.encode()) > _LONGEST_NAME:
        start = name.encode()[: _LONGEST_NAME - 17].decode(errors="ignore")
        name = f"{start}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return "%2E" + name[1:] if name.startswith(".") else name


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a path to write; it becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """`atomically`, for a path that the user chose."""
    try:
        with atomically(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from error


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = {path.resolve() for path in inputs}
    for output in outputs:
        if output.resolve() in read:
            raise InputError(f"{output} is an input and would be overwritten. Choose another -o.")


def content_hash(path: Path) -> str:
    """A hash of a file, or of the names and contents of a folder's files. Hidden ones aside."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    hashed = hashlib.sha256()
    for file in files:
        parts = file.relative_to(path).parts
        if not (file.is_dir() or any(part.startswith(".") for part in parts)):
            try:
                with file.open("rb") as content:
                    own = hashlib.file_digest(content, "sha256").digest()
            except OSError as error:
                raise InputError(f"cannot read {file}: {error.strerror}.") from error
            hashed.update(os.fsencode("/".join(parts)) + own)
    return hashed.hexdigest()[:32]
