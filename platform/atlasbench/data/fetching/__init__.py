"""Downloads a freely hosted dataset. Nothing else in atlasbench fetches anything."""

import logging
import shutil
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pooch
import requests

from atlasbench.data.fetching.catalogue import DOWNLOADS, Download
from atlasbench.errors import InputError, WorkError, suggestion
from atlasbench.io.files import inside
from atlasbench.io.progress import Display

# It stands for all of them.
SUITE = "standard"
_MOST_BYTES = 10**9
_ALGORITHMS = {32: "md5", 64: "sha256"}


def fetch(
    name: str, parent: Path, display: Display, url: str | None = None, checksum: str | None = None
) -> Path:
    """Return the dataset's folder in `parent`. It appears whole or not at all."""
    if name not in DOWNLOADS:
        raise InputError(f"'{name}' cannot be fetched. {suggestion(name, [*DOWNLOADS, SUITE])}")
    download = DOWNLOADS[name]
    if checksum and not download.checksum:
        raise InputError(f"{name} is no archive, and each file has its own checksum. Drop it.")
    checksum = (checksum or download.checksum or "").rpartition(":")[2].lower()
    if download.checksum and len(checksum) not in _ALGORITHMS:
        raise InputError(f"--checksum {checksum} is neither an MD5 nor a SHA-256.")
    destination, url = parent / download.folder, url or download.url
    display.say(f"{download.credit}.\nLicence: {download.licence}.")
    if destination.exists():
        if not (destination / download.mark).is_file():
            raise InputError(f"{destination} exists and is not this dataset. Choose another -o.")
        display.say("already there; remove the folder to fetch it again")
        return destination
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetching-", dir=parent) as scratch:
            archive, whole = Path(scratch, "archive"), Path(scratch, "unpacked", download.folder)
            if checksum:
                _download(url, checksum, archive, shows=sys.stderr.isatty())
                _unpack(archive, whole.parent)
            else:
                _download_each(download, url, whole, display)
            if not whole.is_dir():
                raise InputError(f"the archive holds no {download.folder}. Check --url.")
            download.complete(whole)
            whole.rename(destination)
    except OSError as error:
        raise InputError(f"cannot write to {parent}: {error.strerror}. Choose another.") from error
    return destination


def _download_each(download: Download, url: str, folder: Path, display: Display) -> None:
    files = download.files()
    with closing(display.bar(download.folder, len(files))) as bar:
        for number, row in enumerate(files, 1):
            _download(f"{url.rstrip('/')}/{row['path']}", row["sha256"], folder / row["file"])
            bar.show(number)


def _download(url: str, checksum: str, file: Path, *, shows: bool = False) -> None:
    pooch.get_logger().setLevel(logging.WARNING)
    known = f"{_ALGORITHMS[len(checksum)]}:{checksum}"
    downloader = pooch.HTTPDownloader(progressbar=shows, chunk_size=2**20)
    try:
        pooch.retrieve(url, known, file.name, file.parent, downloader=downloader)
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
