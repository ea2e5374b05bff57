"""Chooses an ensemble's members and their weights on validation cases."""

from collections.abc import Sequence
from statistics import fmean

from atlasbench.backends.targets import Target
from atlasbench.model.fitting import fit
from atlasbench.model.method_fold import MethodFold
from atlasbench.stages.averages import TryAverages
from atlasbench.stages.runners import Runner
from atlasbench.store.facts import AveragesFacts

# Few validation cases cannot tell finer weights, or more candidates, apart.
_ROUNDS, _MOST_CANDIDATES = 6, 5

Votes = tuple[int, ...]


def chosen_weights(candidates: Sequence[MethodFold], runner: Runner) -> list[float]:
    """Each round gives one more vote to whichever helps most, and the best round wins.

    This is the forward selection of Caruana et al. 2004. A weight of 0 leaves a candidate out.
    """
    dataset, predictions = candidates[0].dataset, []
    scans = [dataset.scans[case] for case in candidates[0].fold.validation]
    for work in candidates:
        found = fit(work, runner).predict({scan.id: Target.of(scan) for scan in scans}, runner)
        if found.failure:
            raise found.failure
        predictions.append(found.jobs)

    def dice(members: Sequence[int], weightings: Sequence[Votes]) -> list[float]:
        jobs = [
            TryAverages(scan.id, keys, tuple(weightings), (0, *dataset.labels), scan.label)
            for scan in scans
            for keys in [tuple(predictions[member][scan.id].key for member in members)]
        ]
        runner.run("try ensembles", jobs)
        # A dry run has tried none.
        facts = (runner.store.facts_if_stored(job.key, AveragesFacts) for job in jobs)
        cases = (own["dice"] if own else [0.0] * len(weightings) for own in facts)
        return [*map(fmean, zip(*cases, strict=True))]

    alone = [dice([member], [(1,)])[0] for member in range(len(candidates))]
    best = sorted(range(len(alone)), key=lambda member: -alone[member])[:_MOST_CANDIDATES]
    votes = (1, *[0] * len(best[1:]))
    rounds = {votes: alone[best[0]]}
    for _ in range(_ROUNDS - 1 if best[1:] else 0):
        tried = [(*votes[:n], votes[n] + 1, *votes[n + 1 :]) for n in range(len(best))]
        scores = dict(zip(tried, dice(best, tried), strict=True))
        votes = max(scores, key=scores.__getitem__)
        rounds[votes] = scores[votes]
    votes = max(rounds, key=rounds.__getitem__)
    shares = {member: count / sum(votes) for member, count in zip(best, votes, strict=True)}
    return [shares.get(member, 0) for member in range(len(candidates))]
