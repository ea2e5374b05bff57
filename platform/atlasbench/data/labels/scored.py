"""Decides which labels are scored, and what they are called."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.labels.tables import is_mricloud_table, read_label_table
from atlasbench.data.tables import read_rows
from atlasbench.errors import InputError
from atlasbench.io.limits import require_few_labels
from atlasbench.spec.keys import DatasetSpec, OntologySpec


@dataclass(frozen=True)
class ScoredLabels:
    """The labels that are scored, with their names.

    They are `declared` if no scan had a say in which they are.
    """

    names: Mapping[int, str]
    declared: bool


def with_label_table(listing: Listing, spec: DatasetSpec) -> Listing:
    """Read the spec's table, or else the one that lies with the data."""
    tables = {spec.label_table: read_label_table(spec.label_table)} if spec.label_table else {}
    for path in () if tables else (own for own in listing.tables if _applies(own, listing)):
        try:
            names = read_label_table(path)
            if len(listing.cases) > 2 and {*map(str, names)} == {
                c.id.lstrip("0") or "0" for c in listing.cases
            }:
                raise InputError(
                    f"{path} lists the cases. If it names labels, set dataset.label_table."
                )
            tables[path] = names
        except InputError as error:
            listing.findings.append(Finding("warning", f"not used for names: {error}"))
    if not tables:
        return replace(listing, tables=())
    (path, names), *others = tables.items()
    if rival := next((other for other, own in others if own != names), None):
        raise InputError(f"{path} and {rival} both name labels. Set dataset.label_table to one.")
    ontology = OntologySpec(path=path, mricloud="I") if is_mricloud_table(read_rows(path)) else None
    return replace(
        listing,
        layout=f"{listing.layout}, with the labels of {path.name}",
        label_names=names,
        tables=() if spec.label_table else (path,),
        scored="named-and-found",
        ontology=listing.ontology or ontology,
    )


def _applies(table: Path, listing: Listing) -> bool:
    """A table that is named as in BIDS is only for files that have all its entities."""
    entities = {*table.name.split("_")[:-1]} if table.name.lower().endswith("dseg.tsv") else set()
    entities = {each for each in entities if "-" in each}
    return not entities or any(entities <= {*c.label.name.split("_")} for c in listing.cases)


def scored_labels(listing: Listing, spec: DatasetSpec, found: set[int]) -> ScoredLabels:
    """`found` are the ids in the label maps, after merging."""
    known = dict(listing.label_names)
    gone = {old for olds in spec.merge.values() for old in olds} - spec.merge.keys()
    for new, olds in spec.merge.items():
        parts = dict.fromkeys(olds if any(new in o for o in spec.merge.values()) else [new, *olds])
        if name := " + ".join(listing.label_names[i] for i in parts if i in listing.label_names):
            known[new] = name if len(name) <= 200 else str(new)
    declared = bool(spec.labels) or (bool(known) and listing.scored == "named")
    if declared:
        ids = set(spec.labels or known.keys() | spec.merge.keys())
    elif known and listing.scored == "named-and-found":
        ids = found & (known.keys() | spec.merge.keys())
    else:
        ids = found
    named_blank = {i for i, name in known.items() if name.lower() == "background"} - found
    ids = ids - {0, *gone, *spec.ignore, *named_blank}
    require_few_labels(len(ids), "the dataset")
    given = {label: name for label, name in (spec.labels or {}).items() if name != str(label)}
    return ScoredLabels({i: given.get(i) or known.get(i, str(i)) for i in sorted(ids)}, declared)


def label_doubts(
    listing: Listing, spec: DatasetSpec, ids: Mapping[str, tuple[int, ...]], scored: ScoredLabels
) -> list[Finding]:
    """`ids` are those of each case."""
    cases_with = Counter(label for own in ids.values() for label in own)
    usual = {label for label in scored.names if cases_with[label] > len(ids) / 2}
    findings = [
        Finding("warning", f"it holds the ids {own[:5]}, and none that most cases hold.", case)
        for case, own in ids.items()
        if own and usual and not usual.intersection(own)
    ]
    if ids and (
        absent := [label for label in spec.labels or () if label and not cases_with[label]]
    ):
        findings.append(Finding("warning", f"no case holds {absent[:10]} of dataset.labels."))
    unnamed = sorted(
        cases_with.keys() - listing.label_names.keys() - scored.names.keys() - {*spec.ignore}
    )
    if listing.tables and unnamed and not spec.labels:
        message = f"{listing.tables[0]} lacks the ids {unnamed[:10]}, so they are not scored."
        findings.append(Finding("warning", message))
    return findings
