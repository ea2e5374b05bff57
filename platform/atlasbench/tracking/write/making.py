"""Says how a row's model was made: of which members, from which start, on which further scans."""

from collections.abc import Callable

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.outcome import Outcome
from atlasbench.model.choices import BEST_FUSION
from atlasbench.store import Store
from atlasbench.store.facts import ModelFacts
from atlasbench.tracking.layout import MAKING


def making_tags(outcome: Outcome, store: Store) -> dict[str, str]:
    """Those of the first model, with a word if another fold's or repeat's differs."""

    def told(tell: Callable[[FoldRun], str]) -> str:
        first, *others = dict.fromkeys(tell(run) for run in outcome.folds if run.model) or [""]
        return (first or "none")[:1900] + " (in the first model)" if others else first

    texts = map(told, (_members, lambda run: _start(run, store), _model_labelled))
    return dict(zip(MAKING, texts, strict=True))


def _members(run: FoldRun) -> str:
    pairs = zip(run.members, run.weights, strict=True)
    text = ", ".join(f"{member.configured.label} {weight:.2f}" for member, weight in pairs)
    if text and not getattr(run.configured.params, "members", None):
        text += f", chosen on {len(run.work.fold.validation)} validation cases"
    return text


def _start(run: FoldRun, store: Store) -> str:
    if run.members:
        return ", ".join(dict.fromkeys(m.work.start.title for m in run.members if m.work.start))
    if not ((start := run.work.start) and run.model and run.model.state):
        return ""
    return f"{start.title}, keeping {store.facts(run.model.state.key, ModelFacts)['kept']}"


def _model_labelled(run: FoldRun) -> str:
    if run.members:
        return next(filter(None, map(_model_labelled, run.members)), "")
    if not (count := len(run.work.unlabelled)):
        return ""
    share = run.configured.training.unlabelled_share
    scans = f"{count} scan{'s' * (count > 1)}"
    return f"{scans} that {BEST_FUSION} labelled, in the first {share:.0%} of its budget"
