"""A model's atlases: which of them a target gets, and how they are registered onto it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Target, Targets
from atlasbench.data.cases import Scan
from atlasbench.data.checks.likeness import is_thick
from atlasbench.errors import StorageError, WorkError
from atlasbench.registration.engines import ENGINES
from atlasbench.spec.keys import AtlasSpec
from atlasbench.stages.atlases.mirror import TWIN_SCANS, FindTwins, MirrorAtlas
from atlasbench.stages.atlases.register import FindTransform, Register
from atlasbench.stages.atlases.similarity import RankAtlases, Thumbnail
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.prepare.template import TEMPLATE_SCANS, BuildTemplate
from atlasbench.stages.runners import Runner
from atlasbench.store.facts import RankingFacts
from atlasbench_registry.values import MIRRORED


@dataclass(frozen=True)
class AtlasPool:
    """Prepared atlases. `images` and `labels` are their store keys, by case id.

    A target takes its atlases from the front of one `order`, so that smaller sets are nested.
    The random order is the same for all targets and folds, which then share registrations.
    """

    spec: AtlasSpec
    order: Sequence[str]
    images: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    subjects: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def prepared(
        cls,
        spec: AtlasSpec,
        scans: Sequence[Scan],
        subjects: Iterable[str],
        preparation: Preparation,
        runner: Runner,
    ) -> "AtlasPool":
        """Prepare as many of `scans` as new scans need, and targets of these `subjects`."""
        pool = cls(spec, [s.id for s in scans], subjects={s.id: s.subject for s in scans})
        needed = scans[: pool._needed_by(subjects)]
        images = preparation.images({scan.id: Target.of(scan) for scan in needed}, runner)
        return replace(
            pool, order=[*images], images=images, labels=preparation.labels(needed, runner)
        )

    @property
    def for_new_scans(self) -> Sequence[str]:
        """The order without the spares, which only the atlases' own subjects need."""
        return self.order[: self._needed_by(())]

    def register(
        self,
        targets: Targets,
        keys: Mapping[str, str],
        setup: MethodSetup,
        least: float | None,
        runner: Runner,
    ) -> dict[str, list[Register]]:
        """Return each target's finished registrations. `keys` are those of their images.

        `least` is the affine similarity under which one counts as failed.
        """
        spec, images, labels = self.spec, {**self.images}, {**self.labels}
        chosen = {case: [*self.candidates(scan.subject)] for case, scan in targets.items()}
        if spec.selection == "similarity":
            chosen = self._most_similar(keys, chosen, runner)
        elif setup.recipe != "own":
            chosen = {case: _in_their_places(own, self.order) for case, own in chosen.items()}
        used = sorted({atlas for atlases in chosen.values() for atlas in atlases})
        if spec.mirror:
            mirrors = self._mirrored(used, setup.ids, runner)
            images, labels, used = images | mirrors, labels | mirrors, [*used, *mirrors]
            chosen = {case: [*own, *map(_mirror_name, own)] for case, own in chosen.items()}

        # The seed is in a registration's key, and repeats share those that it cannot change.
        seed = setup.task.seed if ENGINES[spec.registration].draws else 0

        def pair(
            target: tuple[str, str], atlas: tuple[str, str]
        ) -> tuple[str, str, str, str, str, bool, int, float | None]:
            """Each of the two is a name and the store key of its image."""
            how = spec.registration, spec.retry, seed, least
            return target[0], atlas[0], target[1], atlas[1], *how

        legs = {}
        if spec.via == "template":
            template = "the template", self._template(runner)
            inward = {t: FindTransform(*pair((t, keys[t]), template)) for t in chosen}
            outward = {a: FindTransform(*pair(template, (a, images[a]))) for a in used}
            runner.run("register to template", [*inward.values(), *outward.values()])
            legs = {(t, a): (inward[t].key, outward[a].key) for t in chosen for a in chosen[t]}
        registrations: dict[str, list[Register]] = {case: [] for case in chosen}
        for case, atlases in chosen.items():
            thick = is_thick(targets[case].image.grid.canonical().spacing, setup.task.spacing)
            for atlas in atlases:
                given = *pair((case, keys[case]), (atlas, images[atlas])), labels[atlas]
                job = Register(*given, legs.get((case, atlas)), spec.refine, thick)
                registrations[case].append(job)
        title = "compose" if legs else "register"
        runner.run(title, [job for jobs in registrations.values() for job in jobs])
        return registrations

    def candidates(self, subject: str) -> Iterator[str]:
        """The atlases that a target may be given: never one of its own subject."""
        others = (atlas for atlas in self.order if self.subjects.get(atlas) != subject)
        return islice(others, None if self.spec.selection == "similarity" else self.spec.count)

    def _needed_by(self, subjects: Iterable[str]) -> int:
        """Also counts the atlases that a template is built from, or that labels are paired on."""
        spec = self.spec
        if spec.selection == "similarity":
            return len(self.order)
        used = {atlas for subject in {"", *subjects} for atlas in self.candidates(subject)}
        return max(len(used), TEMPLATE_SCANS * (spec.via == "template"), TWIN_SCANS * spec.mirror)

    def _most_similar(
        self, targets: Mapping[str, str], candidates: Mapping[str, list[str]], runner: Runner
    ) -> dict[str, list[str]]:
        images = {atlas: self.images[atlas] for atlas in sorted(set().union(*candidates.values()))}
        template = self._template(runner)
        cross_contrast = ENGINES[self.spec.registration].cross_contrast
        engine = "cross-contrast-affine" if cross_contrast else "fast-affine"
        own, theirs = (
            {case: Thumbnail(case, key, template, engine) for case, key in keys.items()}
            for keys in (targets, images)
        )
        runner.run("align thumbnails", [*own.values(), *theirs.values()])
        rankings = {
            target: RankAtlases(target, own[target].key, tuple((a, theirs[a].key) for a in atlases))
            for target, atlases in candidates.items()
        }
        runner.run("rank atlases", rankings.values())
        # In a dry run the rankings may be missing, and any order gives the amount of work.
        found = {t: runner.store.facts_if_stored(j.key, RankingFacts) for t, j in rankings.items()}
        return {
            target: (ranking["order"] if ranking else candidates[target])[: self.spec.count]
            for target, ranking in found.items()
        }

    def _mirrored(
        self, atlases: Sequence[str], ids: tuple[int, ...], runner: Runner
    ) -> dict[str, str]:
        images, labels = self.images, self.labels
        twins = FindTwins(tuple((images[a], labels[a]) for a in self.order[:TWIN_SCANS]), ids)
        runner.run("pair left and right", [twins])
        jobs = {_mirror_name(a): MirrorAtlas(a, images[a], labels[a], twins.key) for a in atlases}
        runner.run("mirror", jobs.values())
        return {name: job.key for name, job in jobs.items()}

    def _template(self, runner: Runner) -> str:
        template = BuildTemplate(tuple(self.images[a] for a in self.order[:TEMPLATE_SCANS]))
        runner.run("build template", [template])
        return template.key


def labels_pair_up(
    scans: Sequence[Scan], ids: tuple[int, ...], preparation: Preparation, runner: Runner
) -> bool:
    """Whether every scored structure of these atlases has a twin, so that they can be mirrored."""
    few = scans[:TWIN_SCANS]
    try:
        images = preparation.images({scan.id: Target.of(scan) for scan in few}, runner)
        labels = preparation.labels(few, runner)
        pairs = tuple((images[case], labels[case]) for case in images)
        runner.run("pair left and right", [FindTwins(pairs, ids)])
    except StorageError:
        raise
    except WorkError:
        return False
    return True


def _in_their_places(atlases: Sequence[str], order: Sequence[str]) -> list[str]:
    """A spare atlas takes the place of the target's own, so no other moves to another channel."""
    usual = order[: len(atlases)]
    spares = (atlas for atlas in atlases if atlas not in usual)
    return [atlas if atlas in atlases else next(spares) for atlas in usual]


def _mirror_name(atlas: str) -> str:
    return atlas + MIRRORED
