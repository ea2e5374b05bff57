"""Matches the labels of another dataset with ours."""

from collections import defaultdict
from collections.abc import Mapping

from atlasbench.data.cases import Renumbering
from atlasbench.errors import InputError, warn
from atlasbench.imaging.segments import plain_name
from atlasbench.spec.keys import OtherSiteSpec

Names = Mapping[int, str]

_LONGEST_NAME = 80


def shared_labels(ours: Names, theirs: Names, spec: OtherSiteSpec) -> tuple[Names, Renumbering]:
    """The labels that are on both sides, and how each side's ids become those."""
    groups = _groups(ours, spec)
    # Labels of one name are one, and join a group of that name.
    by_name = {plain_name(name): label for label, name in reversed([*ours.items()])} | groups

    def number(to: int | str) -> int:
        return to if isinstance(to, int) else by_name.get(plain_name(to), 0)

    predicted = {
        label: label if spec.ids and plain_name(name) not in groups else number(name)
        for label, name in ours.items()
    }
    predicted |= {label: number(to) for label, to in _merges(ours, spec).items()}
    if spec.ids:
        true = {label: number(to) for label, to in spec.ids.items() if label in theirs}
        lost = (spec.ids[i] for i, to in true.items() if not to or to not in predicted.values())
        if wrong := next(filter(None, lost), None):
            raise InputError(
                f"ids sends a label to {wrong!r}, which is none of ours and none that "
                f"predicted_ids makes. Ours are {_some(ours)}."
            )
    else:
        true = {i: predicted.get(number(name), number(name)) for i, name in theirs.items()}
        true |= _by_number(theirs, true, spec)
    if not (shared := sorted({*true.values()} & {*predicted.values()} - {0})):
        raise InputError(
            f"no label is on both sides. Ours are {_some(ours)}, and theirs {_some(theirs)}. "
            "Give ids, as {their id: ours}."
        )
    given = {number(to): to for to in spec.predicted_ids.values() if isinstance(to, str)}
    names = _joined(true, theirs) | _joined(predicted, ours) | given
    sides = (
        tuple((old, new) for old, new in sorted(side.items()) if new in shared)
        for side in (true, predicted)
    )
    return {label: names.get(label, str(label)) for label in shared}, Renumbering(*sides)


def _groups(ours: Names, spec: OtherSiteSpec) -> dict[str, int]:
    """An unused id for each name that `predicted_ids` merges into."""
    targets = [*spec.predicted_ids.values()]
    used = [*ours, *(to for to in (*targets, *spec.ids.values()) if isinstance(to, int))]
    names = dict.fromkeys(plain_name(to) for to in targets if isinstance(to, str))
    return {name: label for label, name in enumerate(names, max(used) + 1)}


def _merges(ours: Names, spec: OtherSiteSpec) -> dict[int, int | str]:
    merges = {label: to for label, to in spec.predicted_ids.items() if label in ours}
    if spec.predicted_ids and not merges:
        raise InputError(f"predicted_ids lists none of our labels, which are {_some(ours)}.")
    for label in (label for label in ours if label in merges.values() and label not in merges):
        warn(
            f"predicted_ids merges into our label {_some({label: ours[label]})}, which is thus "
            f"part of the result. List {label} too, or merge into a name."
        )
    return merges


def _by_number(theirs: Names, by_name: Mapping[int, int], spec: OtherSiteSpec) -> dict[int, int]:
    """A number that ours are merged into is their id, if none of theirs gets there by its name."""
    labels = [label for label in theirs if label in spec.predicted_ids.values()]
    for label in labels:
        if theirs[label] == str(label) and by_name[label] not in (0, label):
            raise InputError(
                f"their label {label} has no name, so it may be our {label} or what predicted_ids "
                "merges into that number. Give ids, as {their id: ours}."
            )
    return {i: i for i in labels if not by_name[i] and i not in by_name.values()}


def _joined(changes: Mapping[int, int], names: Names) -> dict[int, str]:
    """A name for each new id whose old ids have names, and few."""
    parts = defaultdict[int, list[str]](list)
    for old, new in changes.items():
        parts[new] += [names[old]] * (names[old] != str(old))
    joined = {new: " + ".join(dict.fromkeys(own)) for new, own in parts.items()}
    return {new: name for new, name in joined.items() if 0 < len(name) <= _LONGEST_NAME}


def _some(names: Names) -> str:
    shown = [str(i) if name == str(i) else f"{i} ({name})" for i, name in [*names.items()][:4]]
    return ", ".join(shown + ["…"] * (len(names) > 4))
