"""A store whose new entries stay in this process, for stages that follow one another in it."""

import json
from dataclasses import dataclass, field

from atlasbench.store.entries import Entry, Store


@dataclass(frozen=True)
class InMemory(Store):
    """It also reads what is under its `root`. Nobody may change an array that it was given."""

    is_in_memory = True
    _held: dict[str, Entry] = field(default_factory=dict, compare=False, repr=False)

    def has(self, key: str) -> bool:
        return key in self._held or super().has(key)

    def put(self, key: str, entry: Entry, *, compress: bool = True) -> None:
        self._held[key] = Entry(entry.arrays, json.loads(json.dumps(entry.facts)))

    def get(self, key: str, only: tuple[str, ...] | None = None) -> Entry:
        return self._held.get(key) or super().get(key, only)

    def keep(self, key: str) -> None:
        """Write an entry under the root."""
        super().put(key, self._held[key], compress=False)

    def clear(self) -> None:
        self._held.clear()
