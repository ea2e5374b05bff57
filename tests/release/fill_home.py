"""Adds every format that a release stores to the home of `old_program.py`, and notes its answers.

Each method has a label of its own, under which `exported/` and `segmented/` hold its results.
"""

import sys
import warnings
from pathlib import Path

import yaml

import atlasbench

warnings.simplefilter("ignore", atlasbench.InputWarning)
VERSION = tuple(map(int, sys.argv[1].split(".")))
SPEC = yaml.safe_load(Path("data/spec.yaml").read_text())
NETWORK, SCAN, HOME = SPEC["methods"][0]["params"], "data/image4.nii.gz", {"home": "home"}
BRAIN = {"recipe": "whole-brain"}
Path("expected").mkdir()


def entry(name, label=None, **sections):
    return {"name": name, "label": label or name, **sections}


def run(file, methods, perform=atlasbench.run, **sections):
    spec = SPEC | {"atlases": {"count": 2}, "report": {"images": False}, "methods": methods}
    Path(f"data/{file}.yaml").write_text(yaml.safe_dump(spec | sections))
    perform(f"data/{file}.yaml", **HOME)


narrow = NETWORK | {"channels": 2}
networks = entry("ag-unet", params=narrow), entry("atlas-net", params=narrow)
run("atlases", [entry("jlf"), *networks])
run("search", [entry("lwv", search={"atlases.count": [1, 2]})], atlasbench.tune)
run(
    "cropped",
    [entry("majority-vote", "cropped-vote"), entry("unet", "cropped-unet", params=NETWORK)],
    prepare={"crop": True, "intensity": "histogram"},
)

if VERSION >= (0, 2, 0):
    views = {"channels": 4, "kernel_radius": 1, "patch": [16, 16], "batch_size": 1}
    tool = ["python3", "-c", Path("data/tool.txt").read_text()]
    calls = {"train": [*tool, "train", "{data}", "{model}"]}
    calls["predict"] = [*tool, "{image}", "{model}", "{output}"]
    run(
        "recipes",
        [
            entry("unet", "guided", params=NETWORK, training=BRAIN),
            entry("one-layer", "guided-plugin", training=BRAIN),
            entry("quicknat", "unguided", params=views, training=BRAIN),
            entry("majority-vote", "mirrored", atlases={"mirror": True}),
            entry("command", params=calls),
        ],
    )
    contrasts = {"path": "manifest.csv", "contrasts": ["second"]}
    run("contrasts", [entry("unet", "two-contrasts", params=NETWORK)], dataset=contrasts)
    run("repeats", [entry("unet", "repeated", params=NETWORK)], repeats=2, stress=["noise"])
    run("fewer", [entry("majority-vote", "fewer")], split={"labelled": [2]})
    parts = {name: [100 * label + n for n in range(12)] for name, label in (("w", 2), ("g", 3))}
    parts["other"] = [4, 17, 18, 53, 54]
    tree = {name: {f"part {i}": i for i in ids} for name, ids in parts.items()}
    run(
        "parts",
        [entry("unet", "narrow-head", params=NETWORK), entry("ohsr-unet", params=NETWORK)],
        name="parts",
        dataset={"path": "parts.csv", "ontology": {"tree": tree}},
        training=BRAIN | {"steps": 20},
    )
    atlasbench.export_scores("scores.json.gz", dataset="parts", **HOME)
    atlasbench.import_scores("scores.json.gz", source="north", home="other-home")
    atlasbench.leaderboard(home="other-home").to_parquet("expected/imported.parquet")
    atlasbench.register_model("majority-vote", "vote", **HOME)
    atlasbench.leaderboard(by="site", **HOME).to_parquet("expected/sites.parquet")
    atlasbench.results(stress=True, **HOME).to_parquet("expected/stress.parquet")

(board := atlasbench.leaderboard(**HOME)).to_parquet("expected/leaderboard.parquet")
atlasbench.results(**HOME).to_parquet("expected/results.parquet")
atlasbench.compare(per_label=True, **HOME).to_parquet("expected/compare.parquet")
for label in {*board["method"]} - {"tool", "half-a-tool"}:
    exported = atlasbench.export(label, f"exported/{label}.atlasbench", **HOME)
    options = {"plugins": ["data/old_plugins.py"], "trust": True}
    atlasbench.predict(exported, [SCAN], f"segmented/{label}", **options)
