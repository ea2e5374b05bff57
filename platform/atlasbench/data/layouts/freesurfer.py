"""A FreeSurfer or FastSurfer subjects folder."""

import re
from dataclasses import replace

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.labels import names as label_names
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import ANY_FOLDERS, matching, paired
from atlasbench.data.pairing import Named

# In order of preference. `norm` and `brain` are stripped by the program that made the labels.
_IMAGES = ("orig", "nu", "T1", "norm", "brain", "brainmask")
_LABELS = ("aseg", "aparc+aseg", "aparc.DKTatlas+aseg", "aparc.DKTatlas+aseg.deep")
_TEMPLATES = re.compile(r"fsaverage.*|cvs_avg35.*|[lr]h\.EC_average")


def read_freesurfer(folder: Folder) -> Listing | None:
    def commonest(names: tuple[str, ...]) -> tuple[str, list[Named]]:
        found = (matching(folder, f"{ANY_FOLDERS}(?P<id>[^/]+)/mri/{re.escape(n)}") for n in names)
        own = ([file for file in files if not _TEMPLATES.fullmatch(file.id)] for files in found)
        return max(zip(names, own, strict=True), key=lambda pair: len(pair[1]))

    (image, images), (label, labels) = commonest(_IMAGES), commonest(_LABELS)
    if not (images and labels):
        return None
    # The longitudinal stream calls a visit `<visit>.long.<person>`.
    people = dict(file.id.split(".long.", 1) for file in images if ".long." in file.id)
    images = [replace(f, subject=people.get(f.id.partition(".long.")[0])) for f in images]
    listing = paired(f"FreeSurfer, with mri/{image} and mri/{label}", images, labels)
    message = f"FreeSurfer made {label}: unless it was edited, scores measure agreement with it."
    listing.findings.append(Finding("warning", message))
    return replace(listing, label_names=label_names.FREESURFER | label_names.DKT31, scored="found")
