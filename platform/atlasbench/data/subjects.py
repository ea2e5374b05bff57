"""Decides which cases are of one person, so that no split parts them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from scipy.cluster.hierarchy import DisjointSet

from atlasbench.data.cases import ListedCase
from atlasbench.data.subgroups import UNKNOWN
from atlasbench.errors import InputError
from atlasbench.spec.keys import DatasetSpec

# OASIS and ADNI.
_PUBLIC_PERSON = re.compile(r"OAS\d_?\d+|\d{3}_S_\d{4}")
_PERSON_IN_ID = re.compile(rf"^sub-[a-zA-Z0-9]+(?=_|$)|{_PUBLIC_PERSON.pattern}")
_PERSON_COLUMN = re.compile(
    r"ptid|rid|mrn|(medical )?record (no|nr|number)"
    r"|(subj(ect)?|pat(ient)?|participant|person|individual|animal) ?(id|no|nr|number|code|name)?"
)
_DECATHLON_HIPPOCAMPUS = re.compile(r"hippocampus_\d{3}")


def are_paired(cases: Sequence[ListedCase], wanted: DatasetSpec) -> bool:
    """Whether cases 2k−1 and 2k are one person's two sides, as in the Decathlon's task 4."""
    if wanted.subjects != "auto":
        return wanted.subjects == "consecutive-pairs"
    return all(_DECATHLON_HIPPOCAMPUS.fullmatch(c.id) and c.subject == c.id for c in cases)


def with_subjects(cases: Sequence[ListedCase], wanted: DatasetSpec) -> list[ListedCase]:
    """By what names and tables say. `joined` adds what the scans themselves show."""
    if are_paired(cases, wanted):
        if any(case.subject != case.id for case in cases):
            raise InputError(
                f"{wanted.path} names its subjects, and dataset.subjects would replace them. "
                "Remove that key."
            )
        cases = [*map(_paired, cases)]
    if wanted.subjects != "auto":
        return [*cases]
    subjects = joined({case.id: case.subject for case in cases}, _named_alike(cases))
    return [replace(case, subject=subjects[case.id]) for case in cases]


def joined(subjects: Mapping[str, str], pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Each case's subject, where `pairs` of cases have one: the first of their subjects' names."""
    groups = DisjointSet(subjects.values())
    for first, second in pairs:
        groups.merge(subjects[first], subjects[second])
    return {case: min(groups.subset(subject)) for case, subject in subjects.items()}


def person_in(name: str) -> str:
    """Whom an id of BIDS, OASIS or ADNI names. Empty for any other."""
    return found[0] if (found := _PERSON_IN_ID.search(name)) else ""


def public_name(name: str) -> str:
    """As `person_in`, but only for an id that means the same person in every dataset."""
    if found := _DECATHLON_HIPPOCAMPUS.search(name):
        return pair_name(found[0])
    return found[0] if (found := _PUBLIC_PERSON.search(name)) else ""


def pair_name(case: str) -> str:
    """The subject of cases 2k−1 and 2k. Empty if the id ends in no number."""
    if not (numbered := re.fullmatch(r"(.*?)(\d+)", case)):
        return ""
    second = (int(numbered[2]) + 1) // 2 * 2
    return f"{numbered[1]}{second - 1:03}-{second:03}"


def _named_alike(cases: Sequence[ListedCase]) -> Iterator[tuple[str, str]]:
    sources = [{c.id: name for c in cases if (name := person_in(c.id))}]
    for column in sorted({column for case in cases for column in case.traits}):
        if _PERSON_COLUMN.fullmatch(" ".join(re.findall(r"[a-z]+", column))):
            cells = {case.id: case.traits.get(column, "").casefold() for case in cases}
            known = {case: cell for case, cell in cells.items() if cell not in UNKNOWN}
            # A placeholder such as "anonymous", or a "yes" under "patient", names nobody.
            most = max(Counter(known.values()).values(), default=0)
            if most <= max(2, len(cases) / 3):
                sources.append(known)
    for names in sources:
        first: dict[str, str] = {}
        yield from ((case, first.setdefault(name, case)) for case, name in names.items())


def _paired(case: ListedCase) -> ListedCase:
    if not (subject := pair_name(case.id)):
        raise InputError(
            f"dataset.subjects is consecutive-pairs, but the case '{case.id}' ends in no number. "
            "Remove that key, or name subjects in a manifest."
        )
    return replace(case, subject=subject)
