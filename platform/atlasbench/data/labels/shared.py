"""Matches the labels of another dataset with ours."""

from collections import defaultdict
from collections.abc import Mapping

from atlasbench.data.cases import Renumbering
from atlasbench.errors import InputError
from atlasbench.imaging.segments import plain_name
from atlasbench.spec.keys import OtherSiteSpec

Names = Mapping[int, str]

_LONGEST_NAME = 80


def shared_labels(ours: Names, theirs: Names, spec: OtherSiteSpec) -> tuple[Names, Renumbering]:
    """The labels that are on both sides, and how each side's ids become those."""
    numbers = [to for to in (*spec.ids.values(), *spec.predicted_ids.values()) if type(to) is int]
    first, groups = max([*ours, *numbers]) + 1, dict[str, int]()
    for name in (to for to in spec.predicted_ids.values() if isinstance(to, str)):
        groups.setdefault(plain_name(name), first + len(groups))
    # A group that is named as one of our labels takes that label in.
    by_name = {plain_name(name): label for label, name in reversed([*ours.items()])} | groups

    def merged(to: int | str) -> int:
        return to if isinstance(to, int) else by_name.get(plain_name(to), 0)

    predicted = {label: label if spec.ids else merged(name) for label, name in ours.items()}
    predicted |= {label: merged(name) for label, name in ours.items() if plain_name(name) in groups}
    predicted |= {label: merged(to) for label, to in spec.predicted_ids.items() if label in ours}
    if spec.predicted_ids and not spec.predicted_ids.keys() & ours.keys():
        raise InputError(f"predicted_ids lists none of our labels, which are {_some(ours)}.")
    true = {label: merged(to) for label, to in spec.ids.items() if label in theirs}
    lost = (spec.ids[label] for label, to in true.items() if not to or to not in predicted.values())
    if wrong := next(filter(None, lost), None):
        raise InputError(
            f"ids sends a label to {wrong!r}, which is none of ours and none that predicted_ids "
            f"makes. Ours are {_some(ours)}."
        )
    if not spec.ids:
        true = {label: merged(name) for label, name in theirs.items()}
        true = {label: to for label, to in true.items() if to not in numbers}
        true |= {label: label for label in theirs if label in numbers}
    if not (shared := sorted({*true.values()} & {*predicted.values()} - {0})):
        raise InputError(
            f"no label is on both sides. Ours are {_some(ours)}, and theirs {_some(theirs)}. "
            "Give ids, as {their id: ours}."
        )
    given = {merged(to): to for to in spec.predicted_ids.values() if isinstance(to, str)}
    names = _joined(true, theirs) | _joined(predicted, ours) | given
    sides = (
        tuple((old, new) for old, new in sorted(side.items()) if new in shared)
        for side in (true, predicted)
    )
    return {label: names.get(label, str(label)) for label in shared}, Renumbering(*sides)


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
