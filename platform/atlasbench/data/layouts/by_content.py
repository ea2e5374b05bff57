"""Folders whose names pair the files up, but do not say which of them are the labels."""

import re
from collections import defaultdict

from atlasbench.data.cases import Listing
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.guessing import finished
from atlasbench.data.layouts.patterns import ANY_FOLDERS, matching
from atlasbench.data.pairing import Named
from atlasbench.errors import InputError
from atlasbench.imaging.formats import read_labels

# A kind of file is a folder, a file's name in a case's folder, a suffix, or a prefix.
_FORMS = (
    "(?P<kind>[^/]+)/(?P<id>[^/]+)",
    "(?P<id>[^/]+)/(?P<kind>[^/]+)",
    "(?P<id>[^/]+)(?P<kind>[-_. ][^-_. /]+)",
    "(?P<kind>[^-_. /]+[-_. ])(?P<id>[^/]+)",
    "(?P<id>[^/]*?\\d)(?P<kind>[^/\\d]*)",
)
_FILES_OPENED = 2


def read_by_content(folder: Folder) -> Listing | None:
    """Opens two files of each kind. One kind must hold label maps, and the other scans."""
    for form in _FORMS:
        compiled, kinds = re.compile(ANY_FOLDERS + form), defaultdict[str, list[Named]](list)
        names = {path: relative for relative, path in folder.volumes}
        for file in matching(folder, ANY_FOLDERS + form):
            if found := compiled.fullmatch(names[file.path]):
                kinds[found["kind"]].append(file)
        if len(kinds) != 2 or not set.intersection(*({f.id for f in k} for k in kinds.values())):
            continue
        (scans, images), (maps, labels) = sorted(kinds.items(), key=lambda k: _are_labels(k[1]))
        if _are_labels(labels) and not _are_labels(images):
            layout = f"pairs, told apart by their content: images '{scans}' and labels '{maps}'"
            return finished(folder, layout, images, labels)
    return None


def _are_labels(files: list[Named]) -> bool:
    try:
        for file in files[:_FILES_OPENED]:
            read_labels(file.path, on_doubt=lambda _: None)
    except InputError:
        return False
    return True
