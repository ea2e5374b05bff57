"""How sure a ranking is. The subject is the unit: its scans are averaged or drawn together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from atlasbench_dashboards.luck import Repeated
from atlasbench_dashboards.metrics import METRICS, with_volume_metrics
from atlasbench_dashboards.significance import ALPHA, Floats, fewest_subjects, mean_of_present

RESAMPLES = 2000
TOO_FEW, TOO_FEW_REPEATS, BETTER_ON_MOST = "too few subjects", "too few repeats", "better on most"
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
    "precision": "float",
    "recall": "float",
    "volume_difference": "float",
    "volume_error": "float",
    "repeats": "Int64",
    "dice_repeat_sd": "float",
    "vs_best": "str",
    "detectable": "float",
    "metric_low": "float",
    "metric_high": "float",
    "calibration_error": "float",
}
SCORED = ("dice", "asd_mm", "hd95_mm", "nsd", "truth_mm3", "predicted_mm3", "calibration_error")
_DERIVED = ("precision", "recall", "volume_difference")
# Lyu's groups, by a label's mean true volume in mm³.
_SIZES = {"small": 1000.0, "medium": np.nextafter(5000.0, np.inf), "large": np.inf}


@dataclass(frozen=True)
class Scores:
    """The scores of one board's ranked methods, the best in Dice first.

    Each of `values` is (runs, cases, labels), with NaN where neither map holds the label. A run is
    one repeat of a method, and `places` (methods, repeats) has its index, or else -1. `subjects`
    has the number of each case's subject. `labels` has `label`, `label_name` and `truth_mm3`.
    `matched` is as for `Repeated`.
    """

    methods: list[str]
    values: Mapping[str, Floats]
    places: np.ndarray
    cases: pd.Index
    subjects: np.ndarray
    labels: pd.DataFrame
    matched: np.ndarray

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame], networks: Collection[str] = ()) -> "Scores":
        """From each method's rows for each case and label, and for each `repeat` if it has any."""
        rows = pd.concat(tables.values(), ignore_index=True)
        rows = with_volume_metrics(
            rows.assign(**{name: np.nan for name in SCORED if name not in rows})
        )
        method = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
        repeat = rows.get("repeat", pd.Series(0, rows.index)).fillna(0).to_numpy(int)
        has = np.zeros((len(tables), repeat.max(initial=0) + 1), bool)
        has[method, repeat] = has[:, 0] = True
        places = np.where(has, has.cumsum().reshape(has.shape) - 1, -1)
        (case, cases), (label, ids) = (pd.factorize(rows[c], sort=True) for c in ("case", "label"))
        values = {}
        for name in (*SCORED, *_DERIVED):
            values[name] = np.full((has.sum(), len(cases), len(ids)), np.nan)
            values[name][places[method, repeat], case, label] = rows[name]
        subjects = np.zeros(len(cases), int)
        subjects[case] = pd.factorize(rows.get("subject", rows["case"]), sort=True)[0]
        labels = pd.DataFrame({"label": ids})
        if "label_name" in rows:
            of_label = rows.assign(truth_mm3=rows["truth_mm3"].replace(0, np.nan)).groupby("label")
            labels = of_label.agg({"label_name": "first", "truth_mm3": "mean"}).reset_index()
        matched = np.array([name not in networks for name in tables])
        return cls(list(tables), values, places, cases, subjects, labels, matched)

    def only(self, cases: Collection[str]) -> "Scores":
        kept = self.cases.isin(cases)
        values = {name: own[:, kept] for name, own in self.values.items()}
        return replace(self, values=values, cases=self.cases[kept], subjects=self.subjects[kept])

    @property
    def subject_count(self) -> int:
        return len(np.unique(self.subjects))

    @property
    def has_too_few_subjects(self) -> bool:
        return len(self.methods) > 1 and self.subject_count < fewest_subjects(len(self.methods))

    @cached_property
    def dice(self) -> Floats:
        """(methods, cases, labels), as the mean of the repeats."""
        return mean_of_present(self._by_method(self.values["dice"]), 1)

    @property
    def by_subject(self) -> Floats:
        return self.repeated().by_subject

    @property
    def p(self) -> Floats:
        return self.repeated().p[1]

    def by_case(self, metric: str = "dice") -> Floats:
        """(methods, repeats, cases). Their mean is what the board shows."""
        if metric not in self._cases:
            self._cases[metric] = self._by_method(self._of_cases(metric))
        return self._cases[metric]

    def repeated(self, metric: str = "dice") -> Repeated:
        """Each subject's score, turned so that higher is better."""
        if metric not in self._repeated:
            scores = self._subject_means(self.by_case(metric))
            if by_size := METRICS[metric].best == "nearest zero":
                scores = scores * np.where(self._mean(metric) < 0, 1, -1)[:, None, None]
            else:
                scores = METRICS[metric].merit(scores)
            self._repeated[metric] = Repeated(scores, self.matched, by_size)
        return self._repeated[metric]

    @cached_property
    def by_label(self) -> list[Repeated]:
        dice = self._subject_means(np.moveaxis(self._by_method(self.values["dice"]), 3, 0))
        return [Repeated(own, self.matched) for own in dice]

    def means(self) -> pd.DataFrame:
        """A row for each method, with every metric that its scores give."""
        table = {name: self._mean(name) for name, metric in METRICS.items() if metric.of_cases}
        of_repeats = pd.DataFrame(mean_of_present(self.by_case(), 2))
        table["dice_sd"] = pd.DataFrame(self.by_subject).std(axis=1).to_numpy()
        table["dice_repeat_sd"] = of_repeats.std(axis=1).round(12).to_numpy()
        return pd.DataFrame(table, self.methods)

    def statistics(self, metric: str | None = "dice", best: str | None = None) -> pd.DataFrame:
        """A row for each method: Dice's spread and interval, and the tests of `metric`, if any."""
        table = self.means()[["dice_sd"]]
        table["subjects"], table["repeats"] = self.subject_count, (self.places >= 0).sum(1)
        # One subject has no spread to resample.
        if self.subject_count > 1:
            drawn = self._resampled("dice")
            table["dice_low"], table["dice_high"] = np.percentile(drawn, (2.5, 97.5), 1).clip(0, 1)
        if metric and self.subject_count > 1:
            drawn = self._resampled(metric)
            ends = np.percentile(drawn, (2.5, 97.5), 1).clip(*METRICS[metric].bounds)
            table["metric_low"], table["metric_high"] = ends
            merits = np.nan_to_num(METRICS[metric].merit(drawn), nan=-np.inf)
            ranks = stats.rankdata(-merits, "min", axis=0)
            ends = np.percentile(ranks, (2.5, 97.5), 1, method="nearest")
            table = table.assign(
                rank_low=ends[0], rank_high=ends[1], first_share=(ranks == 1).mean(1)
            )
        if metric:
            table = table.assign(**self._against(self.methods.index(best) if best else 0, metric))
        return table.astype({name: STATISTICS[name] for name in table})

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
            return self._pairs(self.repeated())
        tables = [
            self._pairs(scores).assign(label=row.label, label_name=row.label_name)
            for scores, row in zip(self.by_label, self.labels.itertuples(), strict=True)
        ]
        return pd.concat(tables, ignore_index=True)

    def _pairs(self, scores: Repeated) -> pd.DataFrame:
        pairs = first, second = np.triu_indices(len(self.methods), 1)
        plain, adjusted = (p[pairs] for p in scores.p)
        names = np.array(self.methods, object)
        differences = scores.by_subject[first] - scores.by_subject[second]
        mean, margin = mean_of_present(differences, 1), scores.margins
        subjects = (~np.isnan(differences)).sum(1)
        is_blind = (subjects < fewest_subjects(len(names))) | (scores.detectable[pairs] > 1)
        different = pd.arrays.BooleanArray(adjusted < ALPHA, is_blind & (adjusted >= ALPHA))
        return pd.DataFrame(
            {"method": names[first], "other": names[second]}
            | {"subjects": subjects}
            | {"difference": mean, "p": plain, "p_holm": adjusted}
            | {"different": different, "detectable": scores.detectable[pairs]}
            | {"difference_low": mean - margin, "difference_high": mean + margin}
        )

    def _against(self, best: int, metric: str) -> dict[str, object]:
        scores = self.repeated(metric)
        p, is_best = scores.p[1][best], np.arange(len(self.methods)) == best
        # One bad case can spoil the mean of a method that wins on all the others.
        wins = pd.DataFrame(scores.by_subject - scores.by_subject[best]).median(axis=1) > 0
        # Two repeats can leave a test that would miss a gap as large as the whole score.
        scale = np.abs(self._mean(metric)).max()
        is_blind = (p >= ALPHA) & (scores.detectable[best] > scale) & (scores.repeats.max() > 1)
        too_few = np.full(len(p), self.has_too_few_subjects)
        verdicts = {"best": is_best, TOO_FEW: too_few, TOO_FEW_REPEATS: is_blind}
        verdicts |= {"tied": p >= ALPHA, BETTER_ON_MOST: wins.to_numpy()}
        return {
            "p_vs_best": p,
            "tied_with_best": pd.arrays.BooleanArray(p >= ALPHA, too_few | is_blind),
            "vs_best": np.select([*verdicts.values()], [*verdicts], "worse"),
            "detectable": scores.detectable[best],
        }

    def _resampled(self, metric: str) -> Floats:
        """(methods, resamples) means that other subjects and other seeds might have given."""
        of_cases = self.by_case(metric)
        sums, counts = self._subject_sums(mean_of_present(of_cases, 1))
        n = sums.shape[1]
        drawn = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES).T
        luck = Repeated(self._subject_means(of_cases), self.matched).draw_luck(RESAMPLES)
        with np.errstate(invalid="ignore"):
            means: Floats = ((sums @ drawn) / (counts @ drawn) + luck).round(12)
        return means

    def _of_cases(self, metric: str) -> Floats:
        values = self.values
        truth, predicted = values["truth_mm3"], values["predicted_mm3"]
        if metric == "missed":
            return np.asarray(((truth == 0) | (predicted == 0)).sum(2) * len(self.cases), float)
        if metric == "weighted_dice":
            whole = np.nansum(truth, 2)
            weighted: Floats = np.nansum(values["dice"] * truth, 2) / np.where(whole, whole, np.nan)
            return weighted
        if metric == "asd_found_mm":
            return mean_of_present(np.where(truth * predicted > 0, values["asd_mm"], np.nan), 2)
        if metric == "volume_error":
            return mean_of_present(np.abs(values["volume_difference"]), 2)
        return mean_of_present(values[metric], 2)

    def _mean(self, metric: str) -> Floats:
        return mean_of_present(mean_of_present(self.by_case(metric), 2), 1)

    @cached_property
    def _cases(self) -> dict[str, Floats]:
        return {}

    @cached_property
    def _repeated(self) -> dict[str, Repeated]:
        return {}

    def _by_method(self, of_runs: Floats) -> Floats:
        """From (runs, ...) to (methods, repeats, ...)."""
        spread: Floats = of_runs[self.places]
        spread[self.places < 0] = np.nan
        return spread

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


def ranked_by(boards: pd.DataFrame) -> str:
    return next(iter(boards.get("ranked_by", ())), "dice")
