"""How sure a ranking is. The subject is the unit: its scans are averaged or drawn together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from atlasbench_dashboards.significance import ALPHA, Floats, pairwise_p

RESAMPLES = 2000
STATISTICS = {
    "subjects": "Int64",
    "dice_sd": "float",
    "dice_low": "float",
    "dice_high": "float",
    "p_vs_best": "float",
    "tied_with_best": "boolean",
    "rank_low": "Int64",
    "rank_high": "Int64",
    "first_share": "float",
    "asd_found_mm": "float",
}
# Lyu's groups, by a label's mean true volume in mm³.
_SIZES = {"small": 1000.0, "medium": np.nextafter(5000.0, np.inf), "large": np.inf}


@dataclass(frozen=True)
class Scores:
    """The Dice of one board's ranked methods, best first.

    `dice` is (methods, cases, labels), with NaN where neither map holds the label. `subjects` has
    the number of each case's subject. `labels` has `label`, `label_name` and `truth_mm3`.
    `asd_found_mm` is each method's mean distance over the labels that both maps hold.
    """

    methods: list[str]
    dice: Floats
    subjects: np.ndarray
    labels: pd.DataFrame
    asd_found_mm: Floats | float = np.nan

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame]) -> "Scores":
        """From each method's rows for each case and label."""
        rows = pd.concat(tables.values(), ignore_index=True)
        method = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
        (case, cases), (label, ids) = (pd.factorize(rows[c], sort=True) for c in ("case", "label"))
        dice = np.full((len(tables), len(cases), len(ids)), np.nan)
        dice[method, case, label] = rows["dice"]
        subjects = np.zeros(len(cases), int)
        subjects[case] = pd.factorize(rows["subject"], sort=True)[0]
        labels = pd.DataFrame({"label": ids})
        if "label_name" in rows:
            of_label = rows.assign(truth_mm3=rows["truth_mm3"].replace(0, np.nan)).groupby("label")
            labels = of_label.agg({"label_name": "first", "truth_mm3": "mean"}).reset_index()
        if "asd_mm" not in rows:
            return cls(list(tables), dice, subjects, labels)
        distances = np.full_like(dice, np.nan)
        is_found = (rows["truth_mm3"] > 0) & (rows["predicted_mm3"] > 0)
        distances[method, case, label] = rows["asd_mm"].where(is_found)
        found = mean_of_present(mean_of_present(distances, 2), 1)
        return cls(list(tables), dice, subjects, labels, found)

    @cached_property
    def by_case(self) -> Floats:
        return mean_of_present(self.dice, 2)

    @cached_property
    def by_subject(self) -> Floats:
        return self._subject_means(self.by_case)

    @cached_property
    def by_label(self) -> Floats:
        """(labels, methods, subjects)."""
        return self._subject_means(np.moveaxis(self.dice, 2, 0))

    @cached_property
    def p(self) -> Floats:
        return pairwise_p(self.by_subject)[1]

    def statistics(self) -> pd.DataFrame:
        """A row for each method, with the columns of `STATISTICS`."""
        sums, counts = self._subject_sums(self.by_case)
        n = sums.shape[1]
        drawn = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES).T
        with np.errstate(invalid="ignore"):
            means = np.nan_to_num((sums @ drawn) / (counts @ drawn)).round(12)
        ranks = stats.rankdata(-means, "min", axis=0)
        low, high = np.percentile(means, (2.5, 97.5), 1)
        best, worst = np.percentile(ranks, (2.5, 97.5), 1, method="nearest")
        spread = pd.DataFrame(self.by_subject).std(axis=1).to_numpy()
        values = (
            n,
            spread,
            low,
            high,
            self.p[0],
            self.p[0] >= ALPHA,
            best,
            worst,
            (ranks == 1).mean(1),
            self.asd_found_mm,
        )
        table = pd.DataFrame(dict(zip(STATISTICS, values, strict=True)), self.methods)
        # One subject has no spread to resample.
        unknown = ["dice_low", "dice_high", "rank_low", "rank_high", "first_share"] * (n < 2)
        return table.assign(**dict.fromkeys(unknown, np.nan)).astype(STATISTICS)

    def by_size(self) -> pd.DataFrame:
        """Each method's Dice on the small, medium and large structures that there are."""
        group = np.searchsorted([*_SIZES.values()], self.labels["truth_mm3"].fillna(0), "right")
        means = {
            name: mean_of_present(mean_of_present(self.dice[:, :, group == index], 2), 1)
            for index, name in enumerate(_SIZES)
            if index in group
        }
        return pd.DataFrame(means, self.methods)

    def pairs(self, *, per_label: bool = False) -> pd.DataFrame:
        """A row for each pair of methods, or for each label and pair."""
        if not per_label:
            return self._pairs(self.by_subject)
        tables = [
            self._pairs(scores).assign(label=row.label, label_name=row.label_name)
            for scores, row in zip(self.by_label, self.labels.itertuples(), strict=True)
        ]
        return pd.concat(tables, ignore_index=True)

    def _pairs(self, scores: Floats) -> pd.DataFrame:
        first, second = np.triu_indices(len(scores), 1)
        plain, adjusted = (p[first, second] for p in pairwise_p(scores))
        names, differences = np.array(self.methods, object), scores[first] - scores[second]
        return pd.DataFrame(
            {"method": names[first], "other": names[second]}
            | {"subjects": (~np.isnan(differences)).sum(1)}
            | {"difference": mean_of_present(differences, 1), "p": plain, "p_holm": adjusted}
            | {"different": adjusted < ALPHA}
        )

    def _subject_sums(self, of_cases: Floats) -> tuple[Floats, Floats]:
        order = np.argsort(self.subjects, kind="stable")
        starts = np.unique(self.subjects[order], return_index=True)[1]
        parts = np.nan_to_num(of_cases), 1.0 - np.isnan(of_cases)
        sums, counts = (np.add.reduceat(part[..., order], starts, -1) for part in parts)
        return sums, counts

    def _subject_means(self, of_cases: Floats) -> Floats:
        sums, counts = self._subject_sums(of_cases)
        means: Floats = sums / np.where(counts > 0, counts, np.nan)
        return means


def mean_of_present(values: Floats, axis: int) -> Floats:
    """`nanmean`, with no warning where nothing is present."""
    counts = (~np.isnan(values)).sum(axis)
    means: Floats = np.nansum(values, axis) / np.where(counts > 0, counts, np.nan)
    return means


def consensus(boards: pd.DataFrame) -> pd.DataFrame:
    """Rank the methods that are ranked on every dataset by their mean rank among themselves.

    A dataset counts once, by its board with the most methods. Synthetic ones count only if
    there are no others. Empty unless two datasets share two methods.
    """
    rows = boards.dropna(subset="rank")
    rows = rows if rows["synthetic"].all() else rows[~rows["synthetic"].astype(bool)]
    sizes = rows.groupby(["dataset", "board"], as_index=False).agg(
        n=("rank", "size"), cases=("cases", "max")
    )
    chosen = sizes.sort_values(["n", "cases", "board"]).drop_duplicates("dataset", keep="last")
    dice = (
        rows.merge(chosen[["dataset", "board"]]).pivot_table("dice", "method", "dataset").dropna()
    )
    if min(dice.shape) < 2:
        return pd.DataFrame(columns=["consensus_rank", "method", "mean_rank", "datasets"])
    mean_rank = dice.rank(ascending=False).mean(axis=1)
    table = pd.DataFrame(
        {"consensus_rank": mean_rank.rank(method="min").astype(int), "method": dice.index}
        | {"mean_rank": mean_rank, "datasets": ", ".join(dice.columns)}
    )
    return table.reset_index(drop=True).sort_values(["consensus_rank", "method"], ignore_index=True)
