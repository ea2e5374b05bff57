"""One rank for each method over all datasets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components

from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.rankings import fullest, has
from atlasbench_dashboards.significance import Floats
from atlasbench_dashboards.statistics import Scores, ranked_by
from atlasbench_dashboards.strengths import paired_wins, pooled, resampled, strengths

Ranking = tuple[pd.DataFrame, Scores | None]

RESAMPLES = 1000
MEAN_ELO, _ELO_FOR_LOG_ODDS = 1000, 400 / np.log(10)
_TYPES = {"rank": "Int64", "method": "str", "elo": "float", "elo_low": "float", "elo_high": "float"}
_TYPES |= {"rank_low": "Int64", "rank_high": "Int64", "win_share": "float", "datasets": "Int64"}
_TYPES |= {"core_seconds": "float", "reason": "str", "remarks": "str", "boards": "str"}
_REMARKS = {
    "trained_elsewhere": "trained elsewhere",
    "outdated": "its code has changed since",
    "not_learnt": "has not learnt",
}


@dataclass(frozen=True)
class _Contest:
    """The methods that can be ranked, and their wins on each dataset that has two of them."""

    methods: list[str]
    wins: list[Floats]
    apart: dict[str, str]

    @cached_property
    def log_odds(self) -> Floats:
        return strengths(pooled(self.wins))

    @property
    def ranks(self) -> pd.Series:
        ranks = _ranks(self.log_odds) if self.methods else None
        return pd.Series(ranks, self.methods, "Int64")


def overall_table(rankings: Sequence[Ranking]) -> pd.DataFrame:
    """A row for each method, and after the fixed columns one `METRIC/DATASET` for each dataset."""
    counted = _counted(rankings)
    if not counted:
        return pd.DataFrame(columns=[*_TYPES]).astype(_TYPES)
    contest, rows = _contest(counted), pd.concat([own for own, _ in counted.values()])
    scored, by = rows.dropna(subset="rank"), ranked_by(rows)
    table = pd.DataFrame({"rank": contest.ranks}).join(_ratings(contest))
    table = table.reindex([*dict.fromkeys(rows["method"])]).assign(
        datasets=scored.groupby("method").size(),
        core_seconds=_typical_cost(scored),
        reason=lambda own: [_why_apart(name, contest, rows) for name in own.index],
        remarks=lambda own: [_remarks(rows[rows["method"] == name]) for name in own.index],
        boards=", ".join(own["board"].iloc[0] for own, _ in counted.values()),
    )
    table = table.fillna({"datasets": 0}).reset_index(names="method")
    table = table.reindex(columns=[*_TYPES]).astype(_TYPES)
    for dataset, own in scored.groupby("dataset"):
        table[f"{by}/{dataset}"] = table["method"].map(own.set_index("method")[by].astype(float))
    return table.sort_values(["rank", "method"], ignore_index=True)


def consensus(rankings: Sequence[Ranking]) -> pd.Series:
    """The overall rank by method. Empty unless it rests on two datasets."""
    counted = _counted(rankings)
    contest = _contest(counted if len(counted) > 1 else {})
    return contest.ranks if contest.wins[1:] else pd.Series(dtype="Int64")


def dataset_columns(table: pd.DataFrame) -> dict[str, str]:
    """Of an `overall_table`, by the dataset's name."""
    return {column.partition("/")[2]: column for column in table if "/" in column}


def metric_of(table: pd.DataFrame) -> str:
    return next(iter(dataset_columns(table).values()), "dice").partition("/")[0]


def _counted(rankings: Sequence[Ranking]) -> dict[str, Ranking]:
    """Each dataset's board with the most methods, at the most labelled subjects.

    A board that stands under two names counts once. Synthetic datasets count only if there are
    no others, and other sites' boards never.
    """
    at_home = [own for own in rankings if own[1] and not has(own[0], "dice_at_home")]
    if not at_home:
        return {}
    rows = fullest(pd.concat(dict(enumerate(own for own, _ in at_home)), names=["place", None]))
    rows = rows if rows["synthetic"].all() else rows[~rows["synthetic"].astype(bool)]
    size = ["methods_on_board", "cases"]
    sizes = rows.groupby(["dataset", "board", "place"])[size].max().reset_index()
    order = sizes.sort_values([*size, "board"], ascending=False, kind="stable")
    chosen = order.drop_duplicates("dataset").drop_duplicates("board").sort_values("dataset")
    return {row.dataset: at_home[row.place] for row in chosen.itertuples()}


def _contest(counted: dict[str, Ranking]) -> _Contest:
    merits = [own for own in map(_merits, counted.values()) if len(own) > 1]
    if not merits:
        return _Contest([], [], {})
    counts = pd.concat([own.index.to_series() for own in merits]).value_counts().sort_index()
    # The median entry sets the bar, which a side experiment therefore neither raises nor lowers.
    needed = int(np.ceil(counts.repeat(counts).median() / 2))
    apart = {
        name: f"compared on {count} dataset{'s' * (count > 1)}, and a rank needs {needed}"
        for name, count in counts[counts < needed].items()
    }
    names = [*counts.index[counts >= needed]]
    met = pooled([paired_wins(own.reindex(names).to_numpy(float)) for own in merits])
    groups = connected_components(met > 0, directed=False)[1]
    is_linked = groups == np.bincount(groups, met.sum(1)).argmax()
    linked = [name for name, own in zip(names, is_linked, strict=True) if own]
    apart |= {name: "not compared with any ranked method" for name in names if name not in linked}
    wins = (paired_wins(own.reindex(linked).to_numpy(float)) for own in merits)
    return _Contest(linked if linked[1:] else [], [own for own in wins if own.any()], apart)


def _merits(ranking: Ranking) -> pd.DataFrame:
    """Ranked methods by subjects, higher being better. A cost has one column for them all."""
    (rows, scores), by = ranking, ranked_by(ranking[0])
    ranked = rows.dropna(subset="rank").set_index("method")
    if not (scores and METRICS[by].of_cases):
        return METRICS[by].merit(ranked[[by]].astype(float))
    merits = pd.DataFrame(scores.repeated(by).by_subject, scores.methods).reindex(ranked.index)
    return -merits.abs() if METRICS[by].best == "nearest zero" else merits


def _ratings(contest: _Contest) -> pd.DataFrame:
    if not contest.methods:
        return pd.DataFrame()
    wins = pooled(contest.wins)
    table = {"elo": _elo(contest.log_odds), "win_share": wins.sum(1) / (wins + wins.T).sum(1)}
    # One subject has no spread to resample.
    if any(len(own) > 1 for own in contest.wins):
        drawn, ends = strengths(resampled(contest.wins, RESAMPLES)), (2.5, 97.5)
        table["elo_low"], table["elo_high"] = np.percentile(_elo(drawn), ends, 0)
        ranks = np.percentile(_ranks(drawn), ends, 0, method="nearest")
        table["rank_low"], table["rank_high"] = ranks
    return pd.DataFrame(table, contest.methods)


def _elo(log_odds: Floats) -> Floats:
    elo: Floats = MEAN_ELO + _ELO_FOR_LOG_ODDS * log_odds
    return elo


def _ranks(log_odds: Floats) -> np.ndarray:
    return np.asarray(stats.rankdata(-log_odds.round(7), "min", axis=-1))


def _typical_cost(rows: pd.DataFrame) -> pd.Series:
    """A geometric mean over datasets, in which lacking a dear one makes no method cheap."""
    rows = rows[rows["core_seconds"] > 0]
    methods, datasets = (pd.get_dummies(rows[name], dtype=float) for name in ("method", "dataset"))
    if rows.empty:
        return pd.Series(dtype=float)
    design = np.c_[methods, datasets - 1 / datasets.shape[1]]
    effects = np.linalg.lstsq(design, np.log(rows["core_seconds"].to_numpy(float)))[0]
    return pd.Series(np.exp(effects[: methods.shape[1]]), methods.columns)


def _why_apart(method: str, contest: _Contest, rows: pd.DataFrame) -> str:
    own = rows[rows["method"] == method]
    if method in contest.methods:
        return ""
    if own["rank"].isna().all():
        if "complete" in {*own["status"]}:
            return f"it has no {ranked_by(own)}"
        return ": ".join(filter(None, own.iloc[0][["status", "reason"]]))
    return contest.apart.get(method, "not compared with any other method")


def _remarks(rows: pd.DataFrame) -> str:
    """Each names its datasets, unless it holds on all."""
    scored = rows.dropna(subset="rank")
    lacking = rows[~rows["dataset"].isin(scored["dataset"])].query("status != 'complete'")
    remarks = [
        f"{status} on {', '.join(own['dataset'])}" for status, own in lacking.groupby("status")
    ]
    for column, words in _REMARKS.items():
        if where := [*scored["dataset"][scored[column].astype(bool)]] if column in rows else []:
            remarks.append(words + f" on {', '.join(where)}" * (len(where) < len(scored)))
    return "; ".join(remarks) if len(scored) else ""
