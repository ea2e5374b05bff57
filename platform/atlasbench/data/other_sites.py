"""Loads the datasets of a spec's `test_on`, without the people who are in ours too."""

from collections import Counter
from dataclasses import replace

from atlasbench.data.cases import Dataset
from atlasbench.data.checks.same_people import people_in_both
from atlasbench.data.checks.spreading import Spread
from atlasbench.data.labels.shared import shared_labels
from atlasbench.data.loading import load_dataset
from atlasbench.data.subjects import public_name
from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home
from atlasbench.spec.keys import OtherSiteSpec, Spec, SplitSpec
from atlasbench.store import Store


def with_other_sites(
    dataset: Dataset, spec: Spec, home: Home, store: Store | None, spread: Spread
) -> Dataset:
    sites = []
    for number, wanted in enumerate(spec.test_on, 1):
        try:
            sites.append(_site(dataset, wanted, spec, home, store, spread))
        except InputError as error:
            raise InputError(f"test_on {wanted.name or number!r}: {error}") from error
    for name, times in Counter(site.name for site in sites).items():
        if times > 1:
            raise InputError(f"{times} entries of test_on are '{name}'. Give each its own name.")
    return replace(dataset, other_sites=tuple(sites))


def _site(
    ours: Dataset,
    wanted: OtherSiteSpec,
    spec: Spec,
    home: Home,
    store: Store | None,
    spread: Spread,
) -> Dataset:
    # All its scans are tested, so no split of its own is read.
    alone = Spec(dataset=wanted, split=SplitSpec(test=0.5), methods=spec.methods)
    theirs = load_dataset(alone, home, store, spread)
    labels, renumbering = shared_labels(ours.labels, theirs.labels, wanted)
    twins = _twins(theirs, ours, store, spread, by_anatomy=wanted.subjects != "as-given")
    gone = {theirs.scans[case].subject: other for case, other in twins.items()}
    left_out = {
        case: twins.get(case, gone[scan.subject])
        for case, scan in theirs.scans.items()
        if scan.subject in gone
    }
    if len(left_out) == len(theirs.scans):
        raise InputError(f"all its people are in {ours.name} too, so none is left to test on.")
    if left_out:
        pairs = ", ".join(f"'{case}' is '{other}'" for case, other in left_out.items())
        told = f"{len(left_out)} scans are of people in {ours.name}, and are left out"
        warn(f"{theirs.name}: {told}: {pairs}.")
    return replace(
        theirs,
        name=f"{ours.name} → {theirs.name}",
        scans={case: scan for case, scan in theirs.scans.items() if case not in left_out},
        labels=labels,
        ontology=None,
        synthetic=ours.synthetic or theirs.synthetic,
        renumbering=renumbering,
        left_out=left_out,
    )


def _twins(
    theirs: Dataset, ours: Dataset, store: Store | None, spread: Spread, *, by_anatomy: bool
) -> dict[str, str]:
    """One of our cases for each of theirs that is of the same person.

    Equal ids prove nothing, since every site has its `sub-01`.
    """
    named = {public_name(f"{case} {scan.subject}"): case for case, scan in ours.scans.items()}
    twins = {
        case: named[name]
        for case, scan in theirs.scans.items()
        if (name := public_name(f"{case} {scan.subject}")) and name in named
    }
    new, known = ({c: scan.image for c, scan in each.scans.items()} for each in (theirs, ours))
    return dict(people_in_both(new, known, store, spread, by_anatomy=by_anatomy)) | twins
