"""Loads and checks the dataset that a spec names."""

from collections import Counter
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

from atlasbench.data.cases import Dataset, Finding, ListedCase, Listing, Scan
from atlasbench.data.checks.files import Examined, check_scan, examine_case, with_fit_of
from atlasbench.data.checks.label_slips import label_slips
from atlasbench.data.checks.likeness import unlike_scans
from atlasbench.data.checks.plausibility import Measures, implausibilities
from atlasbench.data.checks.same_people import same_people
from atlasbench.data.checks.spreading import Spread, on_all_cores
from atlasbench.data.labels.maps import Merge
from atlasbench.data.labels.ontologies import read_ontology
from atlasbench.data.labels.scored import label_doubts, scored_labels, with_label_table
from atlasbench.data.layouts import read_layout
from atlasbench.data.layouts.companions import with_contrasts, with_masks, with_segments_matched
from atlasbench.data.phantom import PHANTOM_LABELS, write_phantom
from atlasbench.data.splits import leaks, uses_own_split
from atlasbench.data.subgroups import subgroups, with_participants
from atlasbench.data.subjects import are_paired, joined, with_subjects
from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home
from atlasbench.spec.keys import DatasetSpec, OntologySpec, OtherSiteSpec, Spec
from atlasbench.store import Store

_FINDINGS_SHOWN, _NEGLIGIBLE_SHARE = 5, 0.02
_MARKS = {
    "misplaced": "{} label maps lie partly outside the tissue",
    "swapped": "left and right look swapped in {} label maps",
    "leaking mask": "{} masks are the outline of the labels",
    "no test set": "tested on the validation set",
}


@dataclass(frozen=True)
class Survey:
    """All that is known about a dataset. `dataset` lacks the cases that cannot be read."""

    listing: Listing
    dataset: Dataset
    measures: dict[str, Measures]
    findings: list[Finding]

    def messages(self, level: str) -> list[str]:
        return [str(finding) for finding in self.findings if finding.level == level]


def load_dataset(
    spec: Spec, home: Home, store: Store | None, spread: Spread = on_all_cores
) -> Dataset:
    survey = survey_dataset(spec, home, store, spread)
    if errors := survey.messages("error"):
        causes = [str(each) for each in survey.findings if each.topic == "same person"]
        raise InputError("\n".join(_first_few(errors, "problems") + _first_few(causes, "pairs")))
    for message in _first_few(survey.messages("warning"), "warnings"):
        warn(message)
    return survey.dataset


def survey_dataset(
    spec: Spec, home: Home, store: Store | None, spread: Spread = on_all_cores
) -> Survey:
    """Only what keeps the cases from being listed is raised. The rest is in the findings."""
    wanted = _with_phantom_written(spec.dataset, home)
    if (path := wanted.path) is None:
        raise InputError("the spec names no data. Pass --data PATH, or set dataset.path.")
    listing = with_label_table(read_layout(path, wanted), wanted)
    listing = with_masks(with_contrasts(listing, wanted.contrasts), wanted.mask_folder)
    listing = with_participants(listing, path)
    merge = tuple(sorted({(old, new) for new, olds in wanted.merge.items() for old in olds}))
    listing, merges = with_segments_matched(listing, merge)
    cases, findings = _cases(listing, wanted), list(listing.findings)
    paired = are_paired(listing.cases, wanted)
    findings += [
        Finding("error", f"{path} lists the case '{case}' {times} times. Give each its own id.")
        for case, times in Counter(case.id for case in cases).items()
        if times > 1
    ]
    parts = {case.part for case in cases}
    if "validation" in parts and "test" not in parts and uses_own_split(spec.split, listing.folds):
        cases = [replace(c, part="test") if c.part == "validation" else c for c in cases]
        message = f"{path} has no test cases, so its validation cases are tested on."
        findings.append(Finding("warning", message, topic="no test set"))
    given = {case.id: case.part for case in cases if case.part}

    examined = _examined(cases, merges, wanted, store, spread)
    findings += [finding for each in examined for finding in each.findings]
    scans = {each.scan.id: each.scan for each in examined if each.scan}
    if wanted.subjects == "auto":
        scans, joins = _with_people_joined(scans, store, spread)
        findings += joins
    subjects = {c.id: scans[c.id].subject if c.id in scans else c.subject for c in cases}
    cases = [replace(case, subject=subjects[case.id]) for case in cases]
    messages = leaks(subjects, given, spec.split, listing.folds)
    findings += [Finding("error", f"{path}: {message}") for message in messages]
    measures = {each.scan.id: each.measures for each in examined if each.scan and each.measures}
    found = {label for scan in scans.values() for label in scan.label.ids}
    labels = scored_labels(listing, wanted, found)
    partly = [scan for scan in scans.values() if _is_partly_scored(scan, labels.names)]
    scans |= {s.id: s for s in spread(partial(with_fit_of, [*labels.names], store), partly)}
    # First, since a run shows only the first few.
    findings[:0] = [
        *unlike_scans(scans.values(), spec.prepare),
        *label_slips(scans, measures, labels.names),
    ]
    findings += implausibilities(scans, measures, labels.names)
    findings += label_doubts(listing, wanted, {c: s.label.ids for c, s in scans.items()}, labels)
    if scans and not found & labels.names.keys():
        message = f"no label map of {path} holds a label to score (they hold {sorted(found)[:10]})."
        findings.append(Finding("error", f"{message} Check the label files and dataset.labels."))

    ontology = template = None
    try:
        if wanted.ontology:
            ontology = read_ontology(wanted.ontology, labels.names)
        elif listing.ontology:
            # Nobody asked for it, so it need not fit the chosen labels.
            with suppress(InputError):
                ontology = read_ontology(listing.ontology, labels.names)
        if spec.prepare.template:
            (template,), doubts = check_scan(spec.prepare.template)
            findings += [Finding("warning", doubt) for doubt in doubts]
    except InputError as error:
        findings.append(Finding("error", str(error)))
    name = wanted.name or spec.name or ("phantom" if spec.dataset.phantom else path.stem)
    dataset = Dataset(
        name=f"{name} (synthetic)" if wanted.synthetic else name,
        scans=scans,
        labels=labels.names,
        declared=labels.declared,
        ontology=ontology,
        synthetic=wanted.synthetic,
        folds=listing.folds,
        template=template,
        subgroups=subgroups(cases, _subgroup_columns(spec, cases)) if cases else {},
        paired=paired,
        marks=_marks(findings),
        merge=merge,
        tissue_voxels=median([own.tissue_voxels for own in measures.values()] or [0]),
    )
    return Survey(listing, dataset, measures, sorted(findings, key=lambda each: not each.topic))


def _examined(
    cases: list[ListedCase],
    merges: dict[str, Merge],
    wanted: DatasetSpec,
    store: Store | None,
    spread: Spread,
) -> list[Examined]:
    """A contrast that nobody asked for does not stop a run."""

    def examine(some: list[ListedCase]) -> list[Examined]:
        one = partial(examine_case, store=store, drop_specks=wanted.drop_specks)
        items = [(case, merges[case.id]) for case in some]
        found = spread(lambda item: one(item[0], merge=item[1]), items)
        # Another machine may not see a file that this one does.
        return [
            own if own.scan else one(c, merge=m) for own, (c, m) in zip(found, items, strict=True)
        ]

    examined = examine(cases)
    for case, own in zip(cases, examined, strict=True):
        is_unasked = wanted.contrasts is None and case.contrasts
        if is_unasked and not own.scan and examine([replace(case, contrasts={})])[0].scan:
            cause = next(each.message for each in own.findings if each.level == "error")
            examined = examine([replace(each, contrasts={}) for each in cases])
            examined[0].findings.append(Finding("warning", f"no further contrast is used: {cause}"))
            break
    return examined


def _is_partly_scored(scan: Scan, scored: Container[int]) -> bool:
    sizes = zip(scan.label.ids, scan.label.sizes, strict=True)
    unscored = sum(size for label, size in sizes if label not in scored)
    return unscored > _NEGLIGIBLE_SHARE * sum(scan.label.sizes)


def _subgroup_columns(spec: Spec, cases: list[ListedCase]) -> list[str] | None:
    """Another site need not have every column that the spec names."""
    named = spec.report.subgroups
    if named is None or not isinstance(spec.dataset, OtherSiteSpec):
        return named
    return [name for name in named if any(name.lower() in case.traits for case in cases)]


def _with_phantom_written(wanted: DatasetSpec, home: Home) -> DatasetSpec:
    if not wanted.phantom:
        return wanted
    path, ontology = write_phantom(wanted.phantom, home.datasets)
    written = {"path": path, "synthetic": True, "labels": wanted.labels or PHANTOM_LABELS}
    written["ontology"] = wanted.ontology or OntologySpec(path=ontology)
    return wanted.model_copy(update=written)


def _cases(listing: Listing, wanted: DatasetSpec) -> list[ListedCase]:
    cases = sorted(listing.cases, key=lambda case: case.id)
    if not (cases or any(finding.level == "error" for finding in listing.findings)):
        raise InputError(f"{wanted.path} lists no cases. Add a row for each labelled scan.")
    return with_subjects(cases, wanted)


def _with_people_joined(
    scans: dict[str, Scan], store: Store | None, spread: Spread
) -> tuple[dict[str, Scan], list[Finding]]:
    ids, files = [*scans], [scan.image for scan in scans.values()]
    found = {tuple(sorted((ids[a], ids[b]))) for a, b in same_people(files, store, spread)}
    pairs = [(a, b) for a, b in sorted(found) if scans[a].subject != scans[b].subject]
    subjects = joined({case: scan.subject for case, scan in scans.items()}, pairs)
    fix = "If they are not, set dataset.subjects: as-given."
    findings = [
        Finding(
            "warning",
            f"it has the anatomy of '{a}', so the two are one subject. {fix}",
            b,
            "same person",
        )
        for a, b in pairs
    ]
    return {case: replace(scan, subject=subjects[case]) for case, scan in scans.items()}, findings


def _marks(findings: list[Finding]) -> tuple[str, ...]:
    # A swap in no one case is of the whole dataset, which changes no score.
    counts = Counter[str](each.topic for each in findings if each.case or each.topic != "swapped")
    return tuple(text.format(counts[topic]) for topic, text in _MARKS.items() if counts[topic])


def _first_few(messages: list[str], what: str) -> list[str]:
    more = len(messages) - _FINDINGS_SHOWN
    rest = [f"and {more} more {what}: `atlasbench data check` lists them all."] if more > 0 else []
    return messages[:_FINDINGS_SHOWN] + rest
