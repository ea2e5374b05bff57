"""Takes a spec that lists `datasets` apart, into a document for each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, suggestion
from atlasbench.io.files import located
from atlasbench.spec.documents import label_of, merged, spelt_out, unlisted
from atlasbench.spec.keys import Spec

_SHARED = "format", "storage", "plugins"


@dataclass(frozen=True)
class Part:
    """One dataset's share of a spec, with the overrides that apply to it."""

    name: str
    document: dict[str, Any]
    overrides: dict[str, object]

    @property
    def own_labels(self) -> set[str]:
        """Those of its entries that are not a method's name."""
        entries = listed if isinstance(listed := self.document.get("methods"), list) else []
        return {
            label_of(e) for e in entries if isinstance(e, dict) and label_of(e) != e.get("name")
        }


def parts_of(
    document: dict[str, Any], source: object, holder: Path, overrides: Mapping[str, object]
) -> list[Part]:
    """`holder` is the folder that the datasets' paths are relative to."""
    shared = spelt_out(document)
    if not (isinstance(listed := shared.pop("datasets", None), list) and listed):
        raise InputError(f"{source}: datasets must be a list of folders, or of datasets' keys.")
    shared.pop("name", None)
    entries = [entry if isinstance(entry, dict) else {"path": entry} for entry in listed]
    documents = [_laid_over(shared, entry, source, holder) for entry in entries]
    names = [_name_in(own) for own in documents]
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{source}: {times} datasets are called '{name}'. Give each a name.")
    parts = [Part(name, own, {}) for name, own in zip(names, documents, strict=True)]
    for key, value in overrides.items():
        for part, own in _addressed(parts, key):
            part.overrides[own] = value
    return parts


def name_of(spec: Spec) -> str:
    return _name_in(spec.model_dump(include={"name", "dataset"}))


def _name_in(document: Mapping[str, Any]) -> str:
    """What a dataset will be called, known before it is read."""
    own = dataset if isinstance(dataset := document.get("dataset"), dict) else {}
    path = own.get("path")
    return str(own.get("name") or document.get("name") or Path(str(path or "phantom")).stem)


def require_known(wanted: Sequence[str], names: Sequence[str], source: object) -> None:
    for name in wanted:
        if name not in names:
            raise InputError(f"{source} has no dataset '{name}'. {suggestion(name, names)}")


def _laid_over(
    shared: dict[str, Any], entry: dict[str, Any], source: object, holder: Path
) -> dict[str, Any]:
    if refused := [key for key in _SHARED if key in entry]:
        raise InputError(f"{source}: all datasets share '{refused[0]}'. Move it to the top level.")
    own = spelt_out({key: value for key, value in entry.items() if _is_section(key)})
    keys = {key: value for key, value in entry.items() if not _is_section(key)}
    document = merged(merged(shared, own), {"dataset": keys})
    if all(isinstance(each.get("methods"), list) for each in (shared, own)):
        document["methods"] = _merged_methods(shared["methods"], own["methods"])
    if isinstance(path := document["dataset"].get("path"), str | int):
        document["dataset"]["path"] = str(_within(holder, str(path)))
    return document


def _is_section(key: object) -> bool:
    return key in Spec.model_fields and key != "name"


def _merged_methods(shared: list[Any], own: list[Any]) -> list[Any]:
    """An entry with the label of a shared one changes it. Any other is added."""
    labels, methods = [*map(label_of, shared)], [*shared]
    for entry in own:
        if (label := label_of(entry)) and label in labels:
            methods[labels.index(label)] = merged(methods[labels.index(label)], entry)
        elif isinstance(entry, dict) and label == entry.get("name"):
            methods.append(merged(unlisted(label, shared), entry))
        else:
            methods.append(entry)
    return methods


def _within(holder: Path, path: str) -> Path:
    """Whoever runs one dataset may name its own folder."""
    place, holder = located(holder, path).absolute(), holder.absolute()
    return holder if holder.name == path and not place.exists() else place


def _addressed(parts: list[Part], key: str) -> list[tuple[Part, str]]:
    """The parts that an override changes, each with its key there."""
    if key.partition(".")[0] != "datasets":
        return [(part, key) for part in parts]
    for part in sorted(parts, key=lambda own: -len(own.name)):
        if key.startswith(prefix := f"datasets.{part.name}."):
            own = key.removeprefix(prefix)
            return [(part, own if _is_section(own.partition(".")[0]) else f"dataset.{own}")]
    names = ", ".join(part.name for part in parts)
    raise InputError(f"--set {key}: write datasets.NAME.KEY, where NAME is one of {names}.")
