"""Lists the cases of a folder by patterns that find the case id in each path."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from atlasbench.data.cases import PARTS, Finding, ListedCase, Listing, part_named, subject_in
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.pairing import Named, by_id, left_out, lone
from atlasbench.errors import InputError
from atlasbench.imaging.formats import case_name, volume_name

ANY_FOLDERS = "(?:.*/)?"
_DECORATION = re.compile(r"(?i)[-_ ]?(set|data|images|labels)$")
OR_PATTERNS = ", or say which files count with the patterns dataset.images and dataset.label_maps"
_FIELDS = ("id", "subject", "split")


def read_by_patterns(folder: Folder, images: str, labels: str, masks: str | None) -> Listing:
    found = {pattern: by_pattern(folder, pattern) for pattern in (images, labels, masks) if pattern}
    # `{id}.nii` also matches `{id}_seg.nii`. A file belongs to the pattern that says most about it.
    shortest: dict[Path, int] = {}
    for file in (file for files in found.values() for file in files):
        shortest[file.path] = min(len(file.id), shortest.get(file.path, len(file.id)))
    for pattern, files in found.items():
        files[:] = [file for file in files if len(file.id) == shortest[file.path]]
        if not files:
            raise InputError(f"no volume in {folder.root} matches '{pattern}'. Fix the pattern.")
    return paired("patterns", found[images], found[labels], found[masks] if masks else ())


def matching(folder: Folder, expression: str) -> list[Named]:
    """The volumes whose relative path, without its suffix, matches a regular expression."""
    compiled, found = re.compile(expression, re.IGNORECASE), []
    for relative, path in folder.volumes:
        if match := next(filter(None, map(compiled.fullmatch, folder.names_of(relative))), None):
            fields = match.groupdict()
            folders = (part_named(_DECORATION.sub("", name)) for name in relative.split("/")[:-1])
            part = part_named(fields.get("split") or "") or next(
                (name for name in folders if name in ("train", "validation", "test")), None
            )
            if part not in (*PARTS, None):
                raise InputError(f"{path}: the split is '{part}'. Choose from: {', '.join(PARTS)}.")
            found.append(Named(path, fields["id"], fields.get("subject"), part))
    return found


def paired(
    layout: str, images: Iterable[Named], labels: Iterable[Named], masks: Iterable[Named] = ()
) -> Listing:
    findings: list[Finding] = []
    kinds = [list(files) for files in (images, labels, masks)]
    kinds[1] = [_without_seg(file) for file in kinds[1]]
    if len({file.id for file in kinds[0]}) < len({(file.subject, file.id) for file in kinds[0]}):
        # Sessions, such as S1/baseline and S2/baseline.
        kinds = [[replace(f, id=f"{f.subject}_{f.id}") for f in files] for files in kinds]
    image_of, label_of, mask_of = (by_id(files, findings, OR_PATTERNS) for files in kinds)
    complete = {case: image for case, image in image_of.items() if case in label_of}
    report = left_out if complete else partial(lone, advice=OR_PATTERNS)
    findings += report(image_of, label_of, "the image {} has no label map")
    findings += report(label_of, image_of, "the label map {} has no image")
    if mask_of:
        findings += lone(complete, mask_of, "the image {} has no mask, as others do", OR_PATTERNS)
    cases = [
        ListedCase(
            case,
            image.subject or label.subject or subject_in(case),
            image.path,
            label.path,
            mask_of[case].path if case in mask_of else None,
            image.part or label.part,
        )
        for case, image in image_of.items()
        if (label := label_of.get(case))
    ]
    if any(case.part for case in cases):
        findings += [
            Finding("error", f"{case.image} is in no split's folder, as others are.", case.id)
            for case in cases
            if not case.part
        ]
    return Listing(cases, {}, layout, "named-and-found", findings=findings)


def _without_seg(file: Named) -> Named:
    is_slicers = case_name(file.path) != volume_name(file.path)
    return replace(file, id=file.id.removesuffix(".seg")) if is_slicers else file


def by_pattern(folder: Folder, pattern: str) -> list[Named]:
    written = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    name = volume_name(Path("x" + written.rpartition("/")[2]))
    suffix = written.rpartition("/")[2][len(name) - 1 :] if name else ""
    expression = ""
    for piece in re.split(r"(\*\*/|\*|\{\w*\})", written.removesuffix(suffix).removesuffix(".*")):
        if re.fullmatch(r"\{\w*\}", piece):
            if (field := piece[1:-1]) not in _FIELDS:
                raise InputError(f"'{pattern}' has {piece}. Use {{id}}, {{subject}} or {{split}}.")
            expression += f"(?P={field})" if f"<{field}>" in expression else f"(?P<{field}>[^/]+)"
        else:
            expression += {"**/": ANY_FOLDERS, "*": "[^/]*"}.get(piece) or re.escape(piece)
    found = matching(folder, expression)
    return [_without_seg(file) for file in found if file.path.name.lower().endswith(suffix.lower())]
