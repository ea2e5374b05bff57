"""From a spec's `dataset` to a checked dataset."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Dataset, ListedCase, Listing
from atlasbench.data.checking import check_case
from atlasbench.data.decathlon import read_decathlon
from atlasbench.data.manifest import read_manifest
from atlasbench.data.ontologies import read_ontology
from atlasbench.data.phantom import PHANTOM_LABELS, write_phantom
from atlasbench.errors import InputError
from atlasbench.home import Home
from atlasbench.spec.keys import OntologySpec, Spec
from atlasbench.store import Store


def load_dataset(spec: Spec, home: Home) -> Dataset:
    wanted = spec.dataset
    path, ontology, names = wanted.path, wanted.ontology, wanted.labels
    if wanted.phantom:
        path, phantom_ontology = write_phantom(wanted.phantom, home.datasets)
        ontology, names = ontology or OntologySpec(path=phantom_ontology), names or PHANTOM_LABELS
    if path is None:
        raise InputError("the spec names no data. Pass --data PATH, or set dataset.path.")
    listing = _read_layout(path)
    cases = sorted(listing.cases, key=lambda case: case.id)
    if not cases:
        raise InputError(f"{path} lists no cases. Add a row for each labelled scan.")
    case, times = Counter(case.id for case in cases).most_common(1)[0]
    if times > 1:
        raise InputError(f"{path} lists the case '{case}' {times} times. Give each its own id.")
    if wanted.subjects == "consecutive-pairs":
        if any(case.subject != case.id for case in cases):
            raise InputError(
                f"{path} names its subjects, and dataset.subjects would replace them. "
                "Set dataset.subjects to as-given."
            )
        cases = [_paired(case) for case in cases]
    scans = {case.id: check_case(case, Store(home.store)) for case in cases}

    found = {label for scan in scans.values() for label in scan.label.ids}
    names = names or listing.label_names
    labels = {i: names.get(i, str(i)) for i in sorted(names or found) if i != 0}
    if not found & labels.keys():
        raise InputError(
            f"no label map of {path} holds a label to score (they hold {sorted(found)[:10]}). "
            "Check the label files and dataset.labels."
        )
    name = wanted.name or spec.name or ("phantom" if wanted.phantom else path.stem)
    synthetic = wanted.synthetic or wanted.phantom is not None
    return Dataset(
        name=f"{name} (synthetic)" if synthetic else name,
        scans=scans,
        labels=labels,
        declared=bool(names),
        ontology=read_ontology(ontology, labels) if ontology else None,
        synthetic=synthetic,
    )


def _read_layout(path: Path) -> Listing:
    if not path.exists():
        raise InputError(f"the dataset {path} does not exist. Check dataset.path or --data.")
    if not path.is_dir():
        return read_decathlon(path) if path.suffix == ".json" else read_manifest(path)
    for name in ("dataset.json", "manifest.csv"):
        if (path / name).is_file():
            return _read_layout(path / name)
    raise InputError(
        f"{path} holds neither dataset.json nor manifest.csv. "
        "Give a Decathlon folder, or a CSV manifest with the columns id, image and label."
    )


def _paired(case: ListedCase) -> ListedCase:
    """Cases 2k−1 and 2k are one subject."""
    numbered = re.fullmatch(r"(.*?)(\d+)", case.id)
    if not numbered:
        raise InputError(
            f"dataset.subjects is consecutive-pairs, but the case '{case.id}' ends in no number. "
            "Remove that key, or name subjects in a manifest."
        )
    prefix, digits = numbered.groups()
    second = (int(digits) + 1) // 2 * 2
    return replace(case, subject=f"{prefix}{second - 1:03}-{second:03}")
