"""Loads the datasets of a spec's `test_on`, without the people who are in ours too."""

from collections import Counter
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace

from atlasbench.data.cases import Dataset
from atlasbench.data.checks.same_people import people_in_both
from atlasbench.data.checks.spreading import Spread
from atlasbench.data.labels.shared import shared_labels
from atlasbench.data.loading import load_dataset
from atlasbench.data.subjects import public_name
from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home
from atlasbench.spec.keys import Spec, SplitSpec
from atlasbench.store import Store

Twin = tuple[str, str]
"""One of their cases, and one of ours that is of the same person."""


def with_other_sites(
    dataset: Dataset, learnt: Set[str], spec: Spec, home: Home, store: Store | None, spread: Spread
) -> Dataset:
    """`learnt` are the subjects that any fold learns from."""
    sites = []
    for number, wanted in enumerate(spec.test_on, 1):
        # All its scans are tested, so no split of its own is read.
        alone = Spec(
            dataset=wanted, split=SplitSpec(test=0.5), report=spec.report, methods=spec.methods
        )
        try:
            theirs = load_dataset(alone, home, store, spread)
            labels, renumbering = shared_labels(dataset.labels, theirs.labels, wanted)
            by_anatomy = wanted.subjects != "as-given"
            twins = _twins(theirs, dataset, store, spread, by_anatomy=by_anatomy)
            theirs = _without(twins, theirs, dataset, learnt)
        except InputError as error:
            raise InputError(f"test_on {wanted.name or number!r}: {error}") from error
        name, synthetic = f"{dataset.name} → {theirs.name}", dataset.synthetic or theirs.synthetic
        site = replace(theirs, name=name, synthetic=synthetic, labels=labels, ontology=None)
        sites.append(replace(site, renumbering=renumbering))
    for name, times in Counter(site.name for site in sites).items():
        if times > 1:
            raise InputError(f"{times} entries of test_on are '{name}'. Give each its own name.")
    return replace(dataset, other_sites=tuple(sites))


def _without(twins: Sequence[Twin], theirs: Dataset, ours: Dataset, learnt: Set[str]) -> Dataset:
    """If nobody else is left, those stay whom no model learns from."""

    def cases_of(pairs: Iterable[Twin]) -> dict[str, str]:
        gone = {theirs.scans[case].subject: other for case, other in pairs}
        return {case: gone[own] for case, own in theirs.subjects.items() if own in gone}

    left_out, marks = cases_of(twins), theirs.marks
    if len(left_out) == len(theirs.scans):
        left_out = cases_of(pair for pair in twins if ours.scans[pair[1]].subject in learnt)
        marks = *marks, f"those tested are test subjects of {ours.name} too"
    if len(left_out) == len(theirs.scans):
        raise InputError(f"{ours.name} learns from all its people, so none is left to test on.")
    if left_out:
        pairs = ", ".join(f"'{case}' is '{other}'" for case, other in left_out.items())
        told = f"{len(left_out)} scans of people in both datasets are left out"
        warn(f"{theirs.name}: {told}: {pairs}.")
        marks = told, *marks
    scans = {case: scan for case, scan in theirs.scans.items() if case not in left_out}
    return replace(theirs, scans=scans, left_out=left_out, marks=marks)


def _twins(
    theirs: Dataset, ours: Dataset, store: Store | None, spread: Spread, *, by_anatomy: bool
) -> list[Twin]:
    """Equal ids prove nothing, since every site has its `sub-01`."""
    named = {public_name(f"{case} {scan.subject}"): case for case, scan in ours.scans.items()}
    twins = [
        (case, named[name])
        for case, scan in theirs.scans.items()
        if (name := public_name(f"{case} {scan.subject}")) and name in named
    ]
    new, known = ({c: scan.image for c, scan in each.scans.items()} for each in (theirs, ours))
    return twins + people_in_both(new, known, store, spread, by_anatomy=by_anatomy)
