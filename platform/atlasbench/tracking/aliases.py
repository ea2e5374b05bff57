"""Numbers that stand for case and subject ids outside the home, since ids may name a person."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from atlasbench.io.files import atomically
from atlasbench.io.home import Home

ALIASES_FORMAT = 1
_PREFIX = "anonymous-"
# A shorter id cannot be told from the other words of a message, and names nobody.
_SHORTEST_ID = 3

Value = TypeVar("Value")


@dataclass(frozen=True)
class Aliases:
    """New names for a board's cases and subjects. With none, every id stays as it is.

    Test cases are numbered in the order of their ids, so everyone with the same board gets the
    same numbers, and nobody else can undo them.
    """

    cases: Mapping[str, str] = field(default_factory=dict)
    subjects: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, tested: Mapping[str, str], others: Iterable[str] = ()) -> "Aliases":
        """`tested` has each test case's subject."""
        cases = _numbered("scan", [*sorted(tested), *sorted({*others} - tested.keys())])
        return cls(cases, _numbered("subject", sorted({*tested.values()})))

    @classmethod
    def of_table(cls, scores: pd.DataFrame) -> "Aliases":
        return cls.of(dict(zip(scores["case"], scores["subject"], strict=True)))

    @classmethod
    def saved(cls, home: Home, board: str) -> "Aliases | None":
        if not (path := home.aliases / f"{board}.json").is_file():
            return None
        content = json.loads(path.read_text())
        return cls(content["cases"], content["subjects"])

    def save(self, home: Home, board: str) -> None:
        content = {"format": ALIASES_FORMAT, "cases": self.cases, "subjects": self.subjects}
        with atomically(home.aliases / f"{board}.json") as partial:
            partial.write_text(json.dumps(content, indent=1))

    @property
    def undone(self) -> "Aliases":
        """From the numbers back to the ids."""
        return Aliases(*({b: a for a, b in own.items()} for own in (self.cases, self.subjects)))

    def case(self, case: str) -> str:
        return self.cases.get(case, case)

    def keys(self, by_case: Mapping[str, Value]) -> dict[str, Value]:
        return {self.case(case): value for case, value in by_case.items()}

    def table(self, scores: pd.DataFrame) -> pd.DataFrame:
        columns = {"case": self.cases, "subject": self.subjects}
        return scores.assign(
            **{c: scores[c].map(new).fillna(scores[c]) for c, new in columns.items() if new}
        )

    def text(self, message: str) -> str:
        """A message with its ids replaced, and without paths, which hold names too."""
        if not (self.cases and message):
            return message
        names = {**self.subjects, **self.cases}
        ids = sorted((own for own in names if len(own) >= _SHORTEST_ID), key=len, reverse=True)
        known = "|".join(map(re.escape, ids)) or "(?!)"
        message = re.sub(r"(?<![\w/])/.*?(?=:\s|, |['\"]|\s(?!\S*[/.])|$)", "<path>", message)
        return re.sub(rf"(?<![^\W_])({known})(?![^\W_])", lambda found: names[found[0]], message)


def _numbered(kind: str, ids: Iterable[str]) -> dict[str, str]:
    return {own: f"{_PREFIX}{kind}-{number:06}" for number, own in enumerate(ids, 1)}
