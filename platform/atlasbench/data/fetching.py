"""Downloads a freely hosted dataset. Nothing else in atlasbench fetches anything."""

import logging
import shutil
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests

from atlasbench.errors import InputError, WorkError
from atlasbench.io.files import inside, suggestion
from atlasbench.io.progress import Display

_MOST_BYTES = 10**9
_ALGORITHMS = {32: "md5", 64: "sha256"}


@dataclass(frozen=True)
class Download:
    """A freely hosted archive.

    `folder` is the one at the top of the archive.
    """

    url: str
    checksum: str
    folder: str
    credit: str


DOWNLOADS = {
    # The address and the MD5 are those that MONAI publishes.
    "msd-hippocampus": Download(
        "https://msd-for-monai.s3-us-west-2.amazonaws.com/Task04_Hippocampus.tar",
        "9d24dba78a72977dbd1d2e110310f31b",
        "Task04_Hippocampus",
        "Medical Segmentation Decathlon task 4, Vanderbilt University Medical Center, CC-BY-SA 4.0",
    )
}


def fetch(
    name: str, parent: Path, display: Display, url: str | None = None, checksum: str | None = None
) -> Path:
    """Return the dataset's folder in `parent`. It appears whole or not at all."""
    if name not in DOWNLOADS:
        raise InputError(f"'{name}' cannot be fetched. {suggestion(name, DOWNLOADS)}")
    download = DOWNLOADS[name]
    checksum = (checksum or download.checksum).rpartition(":")[2].lower()
    if len(checksum) not in _ALGORITHMS:
        raise InputError(f"--checksum {checksum} is neither an MD5 nor a SHA-256.")
    destination = parent / download.folder
    display.say(download.credit)
    if destination.exists():
        if not (destination / "dataset.json").is_file():
            raise InputError(f"{destination} exists and is not this dataset. Choose another -o.")
        display.say("already there; remove the folder to fetch it again")
        return destination
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetching-", dir=parent) as scratch:
            archive, unpacked = Path(scratch, "archive"), Path(scratch, "unpacked")
            _download(url or download.url, checksum, archive)
            _unpack(archive, unpacked)
            if not (unpacked / download.folder).is_dir():
                raise InputError(f"the archive holds no {download.folder}. Check --url.")
            (unpacked / download.folder).rename(destination)
    except OSError as error:
        raise InputError(f"cannot write to {parent}: {error.strerror}. Choose another.") from error
    return destination


def _download(url: str, checksum: str, archive: Path) -> None:
    pooch.get_logger().setLevel(logging.WARNING)
    known = f"{_ALGORITHMS[len(checksum)]}:{checksum}"
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=2**20)
    try:
        pooch.retrieve(url, known, archive.name, archive.parent, downloader=downloader)
    except (requests.RequestException, ValueError) as error:
        raise WorkError(f"cannot download {url}: {error} Nothing was kept.") from error


def _unpack(archive: Path, folder: Path) -> None:
    """Only plain files are written, so no link can lead outside."""
    try:
        with tarfile.open(archive) as members:
            if sum(member.size for member in members) > _MOST_BYTES:
                raise InputError("the archive unpacks to far more than the dataset. Check --url.")
            for member in members:
                path = inside(folder, member.name)
                if not (member.isfile() or member.isdir()):
                    raise InputError(f"the archive member '{member.name}' is a link or a device.")
                if not path.name.startswith("._") and (content := members.extractfile(member)):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with path.open("wb") as file:
                        shutil.copyfileobj(content, file)
    except (tarfile.TarError, EOFError) as error:
        raise InputError(f"the download is not a tar archive ({error}). Check --url.") from error
