"""Finds the hashes under which version 0.1.0 recorded plugins whose code has not changed since."""

from dataclasses import replace

from atlasbench.benchmark.plan import Plan
from atlasbench.io.home import Home
from atlasbench.tracking.client import TAG, experiment_ids, has_record, opened
from atlasbench_registry.provenance import code_hash, is_built_in, text_hash


def with_recorded_hashes(plan: Plan, home: Home) -> Plan:
    """The plan, with keys under which such a plugin is neither run nor counted again.

    The old hash covers a file's wording. A run that is met again therefore also gets the tag
    `code_hash`, by which it is found after the file is reworded.
    """
    plugins = {each.method for each in plan.methods if not is_built_in(each.method)}
    if not (plugins and has_record(home)):
        return plan
    found = {}
    with opened(home) as client:
        experiments = experiment_ids(client)
        for method in plugins:
            for tag, value in ("code_hash", code_hash(method)), ("source_hash", text_hash(method)):
                query = f"tags.`{TAG}{tag}` = '{value}'"
                if value and (runs := client.search_runs(experiments, query, max_results=1)):
                    found[method.name] = runs[0].data.tags[f"{TAG}source_hash"]
                    break
    return replace(plan, recorded_hashes=found)
