"""A Medical Segmentation Decathlon folder."""

import json
from pathlib import Path

from atlasbench.data.cases import Finding, ListedCase, Listing, subject_in
from atlasbench.errors import InputError
from atlasbench.imaging.formats import volume_name
from atlasbench.io.files import located, read_text


def read_decathlon(description: Path) -> Listing:
    """List the labelled cases of a `dataset.json`."""
    try:
        content = json.loads(read_text(description))
        names = {int(label): str(name) for label, name in content.get("labels", {}).items()}
        cases = []
        for entry in content["training"]:
            image, label = (located(description.parent, entry[key]) for key in ("image", "label"))
            case = volume_name(image) or image.name
            if not case.startswith("._"):
                cases.append(ListedCase(case, subject_in(case), image, label))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{description} is not a Decathlon description ({type(error).__name__}: {error}). It "
            "needs 'training', a list of image and label paths, and 'labels', from id to name."
        ) from error
    listed = {case.id for case in cases}
    findings = [
        Finding("warning", f"{path} is not listed in {description.name}, and is not used.")
        for path in sorted(description.parent.glob("imagesTr/*"))
        if (name := volume_name(path)) and name not in listed
    ]
    if content.get("validation"):
        message = f"the 'validation' list of {description} is not used. Use a manifest for it."
        findings.append(Finding("warning", message))
    return Listing(cases, names, "Decathlon", findings=findings)
