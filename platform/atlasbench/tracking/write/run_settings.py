"""What a run records of how it was set up: its tags, its parameters and its datasets."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold, labelled_subjects
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.versions import code_digest
from atlasbench.store import digest
from atlasbench.tracking.client import RUN_FORMAT, TAG
from atlasbench.tracking.layout import LABELLED, ORIGIN
from atlasbench_registry.provenance import source_hash

if TYPE_CHECKING:
    from mlflow.entities import DatasetInput, Param


def resolved_spec(
    plan: Plan, configured: ConfiguredMethod, *, anonymous: bool = False
) -> dict[str, Any]:
    """A spec with every key that runs one method, which any members follow.

    `storage` may hold credentials, and stays out. So do the paths of single scans, if `anonymous`.
    """
    shared = plan.spec.model_dump(mode="json", exclude={"storage", "tune", "reference"})
    # The entry has every value. A method that is added later gets the platform's choices.
    for section in ("atlases", "training"):
        shared[section] = getattr(plan.spec, section).model_dump(mode="json", exclude_unset=True)
    shared["prepare"] = plan.on(configured, plan.folds[0]).prepare.model_dump(mode="json")
    shared["dataset"]["contrasts"] = list((plan.origin or plan).dataset.contrasts)
    if anonymous and isinstance(paths := shared["dataset"]["unlabelled"], list):
        single = {
            str(scan.image.path) for scan in (plan.origin or plan).dataset.unlabelled.values()
        }
        # A list may have one folder for each person.
        shared["dataset"]["unlabelled"] = ["<paths>"] if paths[1:] or paths[0] in single else paths
    return shared | {"methods": [own.settings() for own in (configured, *configured.members)]}


def starting_tags(plan: Plan, configured: ConfiguredMethod) -> dict[str, str]:
    work, own = plan.on(configured, plan.folds[0]), plan.origin or plan
    tags = {
        "format": str(RUN_FORMAT),
        "dataset": plan.dataset.name,
        "board": plan.board,
        "protocol": _protocol(plan, configured),
        "synthetic": str(plan.dataset.synthetic).lower(),
        "label": configured.label,
        "paired": str(plan.dataset.paired).lower(),
        "data_fingerprint": plan.dataset.fingerprint(),
        "source_hash": source_hash(configured.method),
        "code": " ".join(map(_code, (configured, *configured.members))),
        "trained_elsewhere": str(not work.lineage.is_whole).lower(),
        "recipe": configured.recipe_name,
        "contrasts": ", ".join(work.contrasts),
    }
    if plan.origin:
        tags[ORIGIN] = plan.origin.board
    if plan.labelled:
        whole = [len(labelled_subjects(fold, own.dataset.subjects)) for fold in own.whole_folds]
        tags |= {LABELLED: str(plan.labelled), f"{LABELLED}_of": str(min(whole))}
    return {TAG + name: value for name, value in tags.items()}


def run_params(plan: Plan, by_fold: Mapping[int, ConfiguredMethod]) -> list["Param"]:
    """A setting in which the folds' winners differ is listed for each fold."""
    from mlflow.entities import Param

    settings = dict(_flattened(shared_settings(plan)))
    folds = {index: dict(_flattened(own.settings())) for index, own in by_fold.items()}
    for name, value in next(iter(folds.values())).items():
        if all(own.get(name) == value for own in folds.values()):
            settings[name] = value
        else:
            settings |= {f"fold-{index}/{name}": own.get(name) for index, own in folds.items()}
    return [Param(name, str(value)[:6000]) for name, value in settings.items()]


def shared_settings(plan: Plan) -> dict[str, object]:
    return plan.spec.model_dump(include={"seed", "repeats", "split", "prepare"})


def dataset_inputs(plan: Plan, configured: ConfiguredMethod) -> list["DatasetInput"]:
    """The cases that a method learns from, has as atlases, is validated on and is tested on."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    dataset, path = plan.dataset, (plan.spec.test_on[0] if plan.origin else plan.spec.dataset).path
    examples = [plan.on(configured, fold).examples for fold in plan.folds if not plan.origin]
    parts: dict[str, Sequence[Sequence[str]]] = {
        "training": [[scan.id for scan in training] for training, _ in examples],
        "atlases": [fold.atlases for fold in plan.folds if configured.method.needs.atlases],
        "validation": [[scan.id for scan in validation] for _, validation in examples],
        "evaluation": [fold.test for fold in plan.folds],
    }
    inputs, fingerprint = [], dataset.fingerprint()
    for context, folds in parts.items():
        if cases := set().union(*folds):
            subjects = {dataset.scans[case].subject for case in cases}
            profile = {"cases": len(cases), "subjects": len(subjects), "folds": len(folds)}
            own = Dataset(
                dataset.name,
                digest(fingerprint, context, folds, list(dataset.labels))[:8],
                "local",
                json.dumps({"uri": str(path or "phantom")}),
                profile=json.dumps(profile | {"labels": len(dataset.labels)}),
            )
            inputs.append(DatasetInput(own, [InputTag("mlflow.data.context", context)]))
    return inputs


def _code(own: ConfiguredMethod) -> str:
    engine = own.atlases.registration if own.method.needs.atlases else ""
    recipe = own.training.recipe if own.method.kind() == "network" else "own"
    return f"{own.method.name}:{engine}:{recipe}:{code_digest(own.method, engine, recipe)}"


def _protocol(plan: Plan, configured: ConfiguredMethod) -> str:
    folds = ", ".join(str(fold.index) for fold in plan.folds)
    parts = [
        f"fold{'s' if len(plan.folds) > 1 else ''} {folds}",
        f"{plan.tested} test cases",
        f"{len(plan.dataset.labels)} labels",
    ]
    if plan.origin:
        parts[0] = f"the models of {parts[0]} of board {plan.origin.board}"
        parts[0] += ", which count as repeats" * (len(plan.folds) > 1)
    if not (plan.spec.split.group_by_subject or plan.origin):
        parts.append("not split by subject")
    parts += plan.dataset.marks
    scans, theirs = plan.dataset.scans, plan.dataset.precomputed.get(configured.label, {})
    if copies := sum(file.fingerprint == scans[c].label.fingerprint for c, file in theirs.items()):
        parts.append(f"{copies} label maps of {configured.label} equal the true labels")
    if seen := sum(_seen_before_testing(plan, fold) for fold in plan.folds):
        parts.append(f"{seen} test scans have a copy on the training side")
    return "; ".join(parts)


def _seen_before_testing(plan: Plan, fold: Fold) -> int:
    """Counts test cases whose image, under another id, is also learnt from or used as an atlas."""
    scans, others = plan.dataset.scans, (*fold.train, *fold.validation, *fold.atlases)
    seen = {scans[case].image.fingerprint for case in others}
    return sum(scans[case].image.fingerprint in seen for case in fold.test)


def _flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, dict) and all(str(inner).isidentifier() for inner in value):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
