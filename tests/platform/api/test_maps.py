import pytest
from PIL import Image

import atlasbench
from atlasbench.stages.train import Train
from builders import write_heads, write_spec
from examples import run_examples
from tiny import tiny_params

NAME = "hierarchical-attention"

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


def test_maps_are_noted_without_training_again_and_drawn(performed, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_heads(tmp_path, ["train"] * 2 + ["test"] * 2)
    methods = [{"name": NAME, "params": tiny_params(NAME)}]
    spec = write_spec(tmp_path, methods, training={"steps": 1, "validations": 1})
    atlasbench.run(spec)
    with pytest.raises(atlasbench.InputError, match=r"recorded no maps.*note_maps"):
        atlasbench.draw_maps(NAME, "maps.png")

    atlasbench.run(spec, overrides={f"methods.{NAME}.params.note_maps": True})
    assert sum(isinstance(job, Train) for job in performed) == 1
    assert run_examples("draw_maps") == ""
    assert command("maps", NAME, "-o", "one.png", "--case", "003")[:2] == (0, "one.png\n")
    with Image.open("maps.png") as both, Image.open("one.png") as one:
        assert both.width == one.width
        assert both.height > 1.5 * one.height
    with pytest.raises(atlasbench.InputError, match="no maps of '000'"):
        atlasbench.draw_maps(NAME, "maps.png", cases=["000"])
    with pytest.raises(atlasbench.InputError, match=r"must end in \.png"):
        atlasbench.draw_maps(NAME, "maps.pdf")
