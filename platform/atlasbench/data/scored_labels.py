"""Decides which labels are scored, and what they are called."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.label_tables import is_mricloud_table, read_label_table
from atlasbench.errors import InputError
from atlasbench.files import read_text
from atlasbench.limits import require_few_labels
from atlasbench.spec.keys import DatasetSpec, OntologySpec


@dataclass(frozen=True)
class ScoredLabels:
    """They are `declared` if no scan had a say in which they are."""

    names: Mapping[int, str]
    declared: bool


def with_label_table(listing: Listing, spec: DatasetSpec) -> Listing:
    """Read the spec's table, or else the one that lies with the data."""
    tables = {spec.label_table: read_label_table(spec.label_table)} if spec.label_table else {}
    for path in () if tables else listing.tables:
        try:
            tables[path] = read_label_table(path)
        except InputError as error:
            listing.findings.append(Finding("warning", f"not used for names: {error}"))
    if not tables:
        return listing
    (path, names), *others = tables.items()
    if rival := next((other for other, own in others if own != names), None):
        raise InputError(f"{path} and {rival} both name labels. Set dataset.label_table to one.")
    ontology = OntologySpec(path=path, mricloud="I") if is_mricloud_table(read_text(path)) else None
    return replace(
        listing,
        layout=f"{listing.layout}, with the labels of {path.name}",
        label_names=names,
        scored="named-and-found",
        ontology=listing.ontology or ontology,
    )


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
    ids = ids - {0, *gone, *spec.ignore}
    require_few_labels(len(ids), "the dataset")
    given = {label: name for label, name in (spec.labels or {}).items() if name != str(label)}
    return ScoredLabels({i: given.get(i) or known.get(i, str(i)) for i in sorted(ids)}, declared)
