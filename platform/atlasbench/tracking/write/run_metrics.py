"""The numbers that sum up a finished method: its scores and its costs, for one repeat."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

import pandas as pd

from atlasbench.benchmark.outcome import Outcome
from atlasbench.stages.programs.run import RunProgram
from atlasbench.stages.programs.train import TrainProgram
from atlasbench.store import Store
from atlasbench.store.facts import JobFacts, ScoreFacts
from atlasbench_dashboards.summaries import share_never_predicted, summarise


def summary_metrics(
    outcome: Outcome,
    facts: Mapping[str, JobFacts],
    cases: pd.DataFrame,
    registrations: pd.DataFrame,
) -> dict[str, float]:
    repeats, summary = outcome.repeats, summarise(cases)
    if outcome.configured.backend.segments:
        costs = pd.DataFrame(_costs({job.key: facts[job.key] for job in r.jobs}) for r in repeats)
        summary |= {
            name: own.mean() if "seconds" in name else own.max() for name, own in costs.items()
        }
    if "parameters" in summary:
        # An ensemble has those of all its networks.
        of_folds = ([facts[job.key].get("parameters", 0) for job in r.jobs] for r in outcome.folds)
        summary["parameters"] = max(map(sum, of_folds))
    calls = [job for job in outcome.jobs if isinstance(job, RunProgram | TrainProgram)]
    if calls and not outcome.configured.members:
        # The program's own, which our reading of its label maps may exceed.
        summary["peak_memory_mb"] = max(facts[job.key]["peak_memory_mb"] for job in calls)
    summary |= {"cases": max(len(each.scores) for each in repeats), "repeats": len(repeats)}
    if outcome.states and len(cases):
        summary["never_predicted"] = cases.groupby("repeat").apply(share_never_predicted).max()
    if outcome.searches:
        summary["trials"] = max(len(search.trials) for search in outcome.searches)
        summary["search_subjects"] = min(search.subjects for search in outcome.searches)
        summary["search_certainty"] = min(search.certainty for search in outcome.searches)
    if len(registrations):
        summary["registrations_retried"] = (registrations["retried"] != "").sum()
        summary["registrations_failed"] = (registrations["problem"] != "").sum()
    return {name: float(value) for name, value in summary.items()}


def dice_at_home(outcome: Outcome, store: Store) -> dict[str, float]:
    """For another site's row: the Dice of the models' own test cases, on the same labels."""
    keys = [job.key for run in outcome.folds for job in run.at_home]
    facts = store.facts_of(keys if outcome.status == "complete" else (), ScoreFacts)
    cases = [facts[key]["rows"] for key in keys if key in facts and facts[key]["rows"]]
    means = [fmean(row["dice"] for row in rows) for rows in cases]
    return {"dice_at_home": fmean(means)} if means else {}


def _costs(facts: Mapping[str, JobFacts]) -> dict[str, float]:
    """What the work cost when it was first done, also where the store supplied it this time."""
    costs: defaultdict[str, float] = defaultdict(float)
    for key, each in facts.items():
        stage = key.partition("/")[0]
        costs[f"seconds/{stage}"] += each["seconds"]
        costs[f"memory_mb/{stage}"] = max(costs[f"memory_mb/{stage}"], each["peak_memory_mb"])
        if stage == "score":
            continue  # That is the platform's work, and not the method's.
        costs["seconds"] += each["seconds"]
        costs["core_seconds"] += each["seconds"] * each["cpus"]
        peaks = each["peak_memory_mb"], each.get("parameters"), each.get("steps")
        for name, value in zip(("peak_memory_mb", "parameters", "steps"), peaks, strict=True):
            if value is not None:
                costs[name] = max(costs[name], value)
    costs["nodes"] = len({each.get("node") for each in facts.values()})
    return costs
