"""Small datasets, awkward scans and specs for the tests."""

from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import SimpleITK as sitk
import yaml

from atlasbench import InputError
from atlasbench.data.layouts.manifest import list_manifest
from atlasbench.data.loading import survey_dataset
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench.io.home import Home
from atlasbench.spec.loading import spec_from
from atlasbench.tracking.client import experiment_ids
from atlasbench.tracking.overview import REPORT_OF
from atlasbench_dashboards.statistics import Scores

TINY_NETWORK = {"channels": 4, "patch": [16, 16, 16], "learning_rate": 0.01, "loss": "dice-ce"}


def save(path, array, affine=None):
    nibabel.Nifti1Image(array, np.eye(4) if affine is None else affine).to_filename(path)
    return path


def stored_as(volume, axes):
    """The same scan, saved in another axis order such as "PIL"."""
    affine = np.zeros((4, 4))
    for column, code in enumerate(axes):
        row, positive = divmod("LRPAIS".index(code), 2)
        affine[row, column] = 1 if positive else -1
    affine[3, 3] = 1
    return volume.ordered_like(Grid(volume.array.shape, affine))


def write_heads(folder, parts, size=16, axes="RAS"):
    """A manifest of phantom heads, one for each of `parts`."""
    lines = ["id,image,label,split"]
    for index, part in enumerate(parts):
        image, labels = make_head(size, 0, index)
        write_volume(stored_as(image, axes), folder / f"image{index}.nii.gz")
        write_volume(stored_as(labels, axes), folder / f"label{index}.nii.gz")
        lines.append(f"{index:03},image{index}.nii.gz,label{index}.nii.gz,{part}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def write_site(folder, heads=(10, 11), size=16):
    """Its cases have our ids, and its labels ours plus 100."""
    folder.mkdir()
    lines = ["id,image,label"]
    for number, index in enumerate(heads):
        image, labels = make_head(size, 0, index)
        labels = LabelMap(np.where(labels.array, labels.array + 100, 0).astype("u2"), labels.affine)
        write_volume(
            stored_as(Image(2 * image.array, image.affine), "PIL"), folder / f"{index}.nii"
        )
        write_volume(labels, folder / f"{index}_.nii")
        lines.append(f"{number:03},{index}.nii,{index}_.nii")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return {"name": "other", "path": str(folder / "manifest.csv")}


def read_manifest(path):
    """As `list_manifest`, but the first bad row is raised."""
    listing = list_manifest(path)
    if errors := [finding for finding in listing.findings if finding.level == "error"]:
        raise InputError(str(errors[0]))
    return listing


def survey_of(path, **dataset):
    spec = spec_from({"dataset": dataset, "methods": ["map"]}, "spec", Path.cwd(), path)
    return survey_dataset(spec, Home.find(), None)


def write_spec(folder, methods, **sections):
    """With plain training and atlases, which are quick and which a test can count."""
    for name, plain in (("training", {"recipe": "own"}), ("atlases", {"mirror": False})):
        sections[name] = plain | sections.get(name, {})
    spec = {"name": "heads", "dataset": {"path": "manifest.csv"}, "methods": methods} | sections
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    return folder / "spec.yaml"


def scores_of(dice, subjects=None, volumes=None, repeats=None):
    """Of networks, from (methods, cases, labels), or with `repeats` (methods, repeats, cases)."""
    dice = np.array(dice)
    if repeats:
        dice = (dice if dice.ndim == 3 else dice[:, None].repeat(repeats, 1))[..., None]
    else:
        dice = np.atleast_3d(dice)[:, None]
    repeat, case, label = (index.ravel() for index in np.indices(dice.shape[1:]))
    shared = {"case": case, "subject": case if subjects is None else np.take(subjects, case)}
    shared |= {"label": label, "label_name": "", "truth_mm3": np.take(volumes or [1] * 9, label)}
    tables = {
        f"m{i}": pd.DataFrame(shared | {"repeat": repeat, "dice": own.ravel()})
        for i, own in enumerate(dice)
    }
    return Scores.of(tables, networks=tables)


def dice_by(scores, *keys):
    of_cases = scores.groupby([*keys, "case", *{"repeat"} & {*scores}])["dice"].mean()
    return of_cases.groupby([*keys]).mean()


def runs_of_methods(client):
    """All but those that hold a report."""
    return client.search_runs(experiment_ids(client), f"tags.`{REPORT_OF}` IS NULL")


def stored_keys(store, stage="*"):
    return sorted(f"{path.parts[-3]}/{path.stem}" for path in store.glob(f"v1/{stage}/*/*.npz"))


def assert_on_grid_of(output, scan):
    """As both nibabel and SimpleITK see the two files."""
    ours, theirs = nibabel.load(output), nibabel.load(scan)
    assert ours.shape == theirs.shape
    assert np.allclose(ours.affine, theirs.affine, atol=1e-5)
    ours, theirs = sitk.ReadImage(output), sitk.ReadImage(scan)
    for fact in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
        assert np.allclose(getattr(ours, fact)(), getattr(theirs, fact)(), atol=1e-5)


def of_every_class(found, classes):
    """The (classes, x, y, z) array of some `Probabilities`."""
    dense = np.eye(classes)[found.labels.ravel()]
    dense[found.voxels] = 0
    np.add.at(dense, (found.voxels[:, None], found.ranking.classes), found.ranking.shares)
    return dense.T.reshape(classes, *found.labels.shape)
