"""Times the host's feed with a step that only waits for it. It needs no data.

It uses a worker for each of `BENCHMARK_THREADS`.
"""

import harness

from contextlib import closing

from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.training.feed import Feed
from phantom_brains import Brains

_UNAUGMENTED = AugmentSpec(rotation=0, scaling=0, intensity=0, noise=0)
# The method, its atlases, and the parameters and augmentation of its paper's spec.
SETTINGS = {
    "Sun's ag-unet": ("ag-unet", 20, {"patch": (160, 192, 160)}, _UNAUGMENTED),
    "Lyu's unet": ("unet", 1, {"patch": (96, 112, 96), "batch_size": 4}, AugmentSpec()),
    "atlas-net": ("atlas-net", 15, {}, AugmentSpec()),
}


def seconds_a_batch(
    name: str, atlases: int, params: dict[str, object], augment: AugmentSpec, steps: int
) -> float:
    setup, _ = (brains := Brains(200, 128, atlases)).setup(name, 0, params)
    network, spec = setup.instantiate(), TrainingSpec(augment=augment)
    examples = brains.examples(network, 0, 1)
    with closing(Feed(network, examples, spec, 0, harness.THREADS)) as feed:
        for steps_timed in (range(10), range(10, 10 + steps)):
            _, seconds = harness.timed(sum, (len(feed.batch(step)) for step in steps_timed))
    return seconds / steps


if __name__ == "__main__":
    given = harness.arguments(__doc__, data=False, steps=60)
    timed = {title: seconds_a_batch(*own, given.steps) for title, own in SETTINGS.items()}
    harness.show([{"setting": title, "ms a batch": 1000 * own} for title, own in timed.items()])
