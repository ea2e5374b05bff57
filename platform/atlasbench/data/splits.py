"""Divides a dataset into training, validation and test cases."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from atlasbench.data.cases import GivenFolds
from atlasbench.errors import InputError
from atlasbench.spec.keys import SplitSpec
from atlasbench.store import digest


@dataclass(frozen=True)
class Fold:
    """One division of the cases.

    Case ids. `atlases` are the cases set aside as atlases, or else the training cases.
    """

    index: int
    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]
    atlases: tuple[str, ...]


def make_folds(
    subjects: Mapping[str, str], given: Mapping[str, str], spec: SplitSpec, fixed: GivenFolds = ()
) -> list[Fold]:
    """`subjects` maps each case to its subject, and `given` to the part its manifest gives it."""
    units = subjects if spec.group_by_subject else {case: case for case in subjects}
    assignments = _as_given(given, spec, fixed) or _drawn(units, given, spec)
    wanted = sorted(set(spec.run or range(len(assignments))))
    if wanted[-1] >= len(assignments):
        raise InputError(
            f"split.run asks for fold {wanted[-1]}, but the folds are 0 to {len(assignments) - 1}."
        )
    folds = []
    for index in wanted:
        parts = assignments[index]
        if leaked := _leaks(units, parts):
            raise InputError(leaked[0])
        if "validation" not in parts.values():
            parts = _with_validation(subjects, parts, spec)
        train, validation, test, atlases = (
            tuple(sorted(case for case in parts if parts[case] == part))
            for part in ("train", "validation", "test", "atlas")
        )
        if not test or not (train or atlases):
            raise InputError(
                f"the dataset's own split has no '{'train' if test else 'test'}' case. "
                "Mark some, or set split.folds."
            )
        folds.append(Fold(index, train, validation, test, atlases or train))
    return folds


def labelled_subjects(fold: Fold, subjects: Mapping[str, str]) -> dict[str, str]:
    """Those that a method may learn from, each with its part."""
    parts = {"atlas": fold.atlases, "train": fold.train, "validation": fold.validation}
    return {subjects[case]: part for part, cases in parts.items() for case in cases}


def with_fewer_subjects(fold: Fold, subjects: Mapping[str, str], count: int, draw: int) -> Fold:
    """The same test cases, and the first `count` subjects of one order, so that sets are nested.

    Subjects keep their parts, and the parts their shares. That of validation is rounded down.
    """
    parts, order = labelled_subjects(fold, subjects), []
    for precedence, part in enumerate(("atlas", "train", "validation")):
        own = shuffled((name for name in parts if parts[name] == part), "labelled", draw)
        places = enumerate(own, part == "validation")
        order += [(place / len(own), precedence, name) for place, name in places]
    kept = {name for *_, name in sorted(order)[:count]}
    train, validation, atlases = (
        tuple(case for case in cases if subjects[case] in kept)
        for cases in (fold.train, fold.validation, fold.atlases)
    )
    return Fold(fold.index, train, validation, fold.test, atlases)


def leaks(
    subjects: Mapping[str, str], given: Mapping[str, str], spec: SplitSpec, fixed: GivenFolds
) -> list[str]:
    """A message for each subject that the dataset's own split, if it is used, divides."""
    used = _as_given(given, spec, fixed) if spec.group_by_subject else []
    return list(dict.fromkeys(leak for parts in used for leak in _leaks(subjects, parts)))


def shuffled(names: Iterable[str], *seed: object) -> list[str]:
    """A random order in which two names keep their order whatever other names are present."""
    return sorted(set(names), key=lambda name: digest(seed, name))


def uses_own_split(spec: SplitSpec, fixed: GivenFolds) -> bool:
    """A spec that asks for as many folds as the dataset brings means those."""
    return not (spec.test or spec.atlases) and spec.folds in (None, len(fixed))


def _as_given(given: Mapping[str, str], spec: SplitSpec, fixed: GivenFolds) -> list[dict[str, str]]:
    if not uses_own_split(spec, fixed):
        return []
    if fixed:
        return [dict(parts) for parts in fixed]
    return [dict(given)] if "test" in given.values() else []


def _drawn(
    units: Mapping[str, str], given: Mapping[str, str], spec: SplitSpec
) -> list[dict[str, str]]:
    """Folds are scikit-learn's shuffled `KFold` over the sorted units, as nnU-Net's are."""
    aside = {case: "atlas" for case, part in given.items() if part == "atlas"}
    if spec.atlases:
        chosen = set(shuffled(units.values(), "aside", spec.seed)[: spec.atlases])
        aside = {case: "atlas" for case, unit in units.items() if unit in chosen}
    names = sorted({unit for case, unit in units.items() if case not in aside})
    needed = 2 if spec.test else spec.folds or min(max(2, len(names)), 5)
    if len(names) < needed:
        raise InputError(
            f"the split needs {needed} subjects besides the atlases set aside, and there are "
            f"{len(names)}. Add subjects, or lower split.folds or split.atlases."
        )
    order = np.random.RandomState(spec.seed).permutation(len(names))
    chunks = np.array_split(order, needed)
    if spec.test:
        chunks = [order[: min(max(1, round(spec.test * len(names))), len(names) - 1)]]
    tested = [{names[index] for index in chunk} for chunk in chunks]
    return [
        {case: "test" if unit in test else "train" for case, unit in units.items()} | aside
        for test in tested
    ]


def _with_validation(
    subjects: Mapping[str, str], parts: dict[str, str], spec: SplitSpec
) -> dict[str, str]:
    training = [case for case, part in parts.items() if part == "train"]
    candidates = shuffled((subjects[case] for case in training), "validation", spec.seed)
    count = max(1, round(spec.validation * len(candidates))) if spec.validation else 0
    held_out = set(candidates[: min(count, len(candidates) - 1)])
    return parts | {case: "validation" for case in training if subjects[case] in held_out}


def _leaks(units: Mapping[str, str], parts: Mapping[str, str]) -> list[str]:
    first_case: dict[str, str] = {}
    messages = []
    for case, part in parts.items():
        other = first_case.setdefault(units.get(case, case), case)
        if part != parts[other] and {part, parts[other]} != {"train", "atlas"}:
            messages.append(
                f"the subject '{units[case]}' is on two sides of the split: '{other}' is "
                f"{parts[other]} and '{case}' is {part}. Move one, or set "
                "split.group_by_subject: false."
            )
    return messages
