"""Says in a few lines what the platform chose for a run, and why."""

from collections import defaultdict

from atlasbench.benchmark.plan import Plan
from atlasbench.data.checks.likeness import in_mm


def choices_in_words(plan: Plan, *, has_spec: bool) -> list[str]:
    """Those of the first fold. Empty if the spec left nothing to choose."""
    work, lines = plan.on(plan.methods[0], plan.folds[0]), []
    if not has_spec and plan.spec.split.test:
        lines.append(f"split: {plan.spec.split.test:.0%} of the subjects are tested, in one split")
    if (spacing := work.prepare.spacing) and spacing != plan.spec.prepare.spacing:
        lines.append(f"spacing: {in_mm(spacing)}, since the scans are huge")
    if plan.dataset.scale < 1:
        tolerance = f"NSD tolerates {plan.spec.scoring.tolerance_mm:g} mm"
        lines.append(f"lengths: {plan.dataset.scale:g} of a human brain's, so {tolerance}")
    methods = defaultdict(list)
    for own in plan.methods:
        for reason in [f"skipped: {own.unfit}"] if own.unfit else own.reasons:
            methods[reason].append(own.label)
    lines += [f"{', '.join(labels)}: {reason}" for reason, labels in methods.items()]
    scans = f"{len(work.training_side)} training scans of {'×'.join(map(str, work.task().shape))}"
    scans = f"{plan.place}'s {scans}" if plan.place else scans
    title = f"chosen for {scans} voxels, on a {'GPU' if plan.gpu_memory else 'CPU'}:"
    return [title, *(f"  {line}" for line in lines)] if lines else []
