"""The numbers that sum up a finished method: its scores and its costs, for one repeat."""

from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from atlasbench.benchmark.outcome import Outcome
from atlasbench.stages.programs.run import RunProgram
from atlasbench.stages.programs.train import TrainProgram
from atlasbench.store.facts import JobFacts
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
    if calls := [job for job in outcome.jobs if isinstance(job, RunProgram | TrainProgram)]:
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
