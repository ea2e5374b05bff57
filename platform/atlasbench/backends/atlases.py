"""Chooses each target's atlases and schedules their registration."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from atlasbench.registration.engines import ENGINES
from atlasbench.spec.keys import AtlasSpec
from atlasbench.stages.atlases.mirror import TWIN_SCANS, FindTwins, MirrorAtlas
from atlasbench.stages.atlases.register import FindTransform, Register
from atlasbench.stages.atlases.similarity import RankAtlases, Thumbnail
from atlasbench.stages.prepare.template import TEMPLATE_SCANS, BuildTemplate
from atlasbench.stages.runners import RunJobs
from atlasbench.store import Store
from atlasbench.store.facts import RankingFacts


class Scans(Protocol):
    """Gives the store key of each case's prepared image or labels, once they are stored."""

    def images(self, cases: Iterable[str]) -> dict[str, str]: ...

    def labels(self, cases: Iterable[str]) -> dict[str, str]: ...


@dataclass(frozen=True)
class AtlasWarps:
    """Selects and registers the atlases of targets.

    A target takes its atlases from the front of one `order`, so that smaller sets are nested.

    The random order is the same for all targets and folds, which then share registrations.
    """

    spec: AtlasSpec
    seed: int
    order: Sequence[str]
    atlases: Scans
    store: Store
    run: RunJobs

    @property
    def considered(self) -> int | None:
        """How many candidates a target needs; None for all."""
        return None if self.spec.selection == "similarity" else self.spec.count

    @property
    def typical(self) -> Sequence[str]:
        """The atlases that a template is built from, or that labels are paired on, if any."""
        if self.spec.selection == "similarity" or self.spec.via == "template":
            return self.order[:TEMPLATE_SCANS]
        return self.order[:TWIN_SCANS] if self.spec.mirror else ()

    def register(
        self, targets: Mapping[str, str], candidates: Mapping[str, Sequence[str]]
    ) -> dict[str, list[Register]]:
        """Return each target's finished registrations. `targets` gives their images' keys."""
        spec = self.spec
        if spec.selection == "similarity":
            candidates = self._by_similarity(targets, candidates)
        chosen = {target: atlases[: spec.count] for target, atlases in candidates.items()}
        used = sorted({atlas for atlases in chosen.values() for atlas in atlases})
        images, labels = self.atlases.images(used), self.atlases.labels(used)
        if spec.mirror:
            mirrors = self._mirrored(images, labels)
            images, labels, used = images | mirrors, labels | mirrors, [*used, *mirrors]
            chosen = {t: [*own, *map(_mirror_name, own)] for t, own in chosen.items()}
        legs = {}
        if spec.via == "template":
            template = "the template", self._template()
            inward = {t: FindTransform(**self._pair((t, targets[t]), template)) for t in chosen}
            outward = {a: FindTransform(**self._pair(template, (a, images[a]))) for a in used}
            self.run("register to template", [*inward.values(), *outward.values()])
            legs = {(t, a): (inward[t].key, outward[a].key) for t in chosen for a in chosen[t]}
        registrations = {
            target: [
                Register(
                    **self._pair((target, targets[target]), (atlas, images[atlas])),
                    labels=labels[atlas],
                    legs=legs.get((target, atlas)),
                    refine=spec.refine,
                )
                for atlas in atlases
            ]
            for target, atlases in chosen.items()
        }
        title = "compose" if legs else "register"
        self.run(title, [job for jobs in registrations.values() for job in jobs])
        return registrations

    def _by_similarity(
        self, targets: Mapping[str, str], candidates: Mapping[str, Sequence[str]]
    ) -> dict[str, Sequence[str]]:
        images = self.atlases.images(sorted(set().union(*candidates.values())))
        template = self._template()
        cross_contrast = ENGINES[self.spec.registration].cross_contrast
        engine = "cross-contrast-affine" if cross_contrast else "fast-affine"
        own, theirs = (
            {case: Thumbnail(case, key, template, engine) for case, key in keys.items()}
            for keys in (targets, images)
        )
        self.run("align thumbnails", [*own.values(), *theirs.values()])
        rankings = {
            target: RankAtlases(target, own[target].key, tuple((a, theirs[a].key) for a in atlases))
            for target, atlases in candidates.items()
        }
        self.run("rank atlases", rankings.values())
        # In a dry run the rankings may be missing, and any order gives the amount of work.
        found = {t: self.store.facts_if_stored(j.key, RankingFacts) for t, j in rankings.items()}
        return {t: ranking["order"] if ranking else candidates[t] for t, ranking in found.items()}

    def _mirrored(self, images: Mapping[str, str], labels: Mapping[str, str]) -> dict[str, str]:
        paired_on = self.order[:TWIN_SCANS]
        keys = (find(paired_on).values() for find in (self.atlases.images, self.atlases.labels))
        twins = FindTwins(tuple(zip(*keys, strict=True)))
        self.run("pair left and right", [twins])
        jobs = {_mirror_name(a): MirrorAtlas(a, images[a], labels[a], twins.key) for a in images}
        self.run("mirror", jobs.values())
        return {name: job.key for name, job in jobs.items()}

    def _template(self) -> str:
        template = BuildTemplate(tuple(self.atlases.images(self.typical).values()))
        self.run("build template", [template])
        return template.key

    def _pair(self, target: tuple[str, str], atlas: tuple[str, str]) -> dict[str, Any]:
        """Each of the two is a name and the store key of its image."""
        return {
            "target_id": target[0],
            "atlas_id": atlas[0],
            "target": target[1],
            "atlas": atlas[1],
            "engine": self.spec.registration,
            "retry": self.spec.retry,
            "seed": self.seed,
        }


def _mirror_name(atlas: str) -> str:
    return f"{atlas} (mirrored)"
