"""A Medical Segmentation Decathlon folder."""

import json
from pathlib import Path

from atlasbench.data.cases import ListedCase, Listing
from atlasbench.errors import InputError
from atlasbench.files import read_text
from atlasbench.imaging.formats import volume_name


def read_decathlon(description: Path) -> Listing:
    """List the labelled cases of a `dataset.json`."""
    try:
        content = json.loads(read_text(description))
        names = {int(label): str(name) for label, name in content.get("labels", {}).items()}
        cases = []
        for entry in content["training"]:
            image, label = (description.parent / entry[key] for key in ("image", "label"))
            case = volume_name(image) or image.name
            cases.append(ListedCase(case, case, image, label))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{description} is not a Decathlon description ({type(error).__name__}: {error}). It "
            "needs 'training', a list of image and label paths, and 'labels', from id to name."
        ) from error
    return Listing(cases, names)
