import re
from pathlib import Path

import pytest

import atlasbench
from builders import write_heads, write_spec

GUIDE = Path(__file__).parents[2] / "docs" / "plugins.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.DOTALL)


@pytest.mark.parametrize("source", EXAMPLES, ids=["fusion", "probabilistic", "custom", "network"])
def test_each_example_of_the_guide_reaches_the_board(source, install_plugin, performed, tmp_path):
    name, cls = (
        re.search(r'name = "(.*)"', source)[1],
        re.findall(r"^class (\w+)", source, re.M)[-1],
    )
    install_plugin(name, f"{source}\nPlugin = {cls}")
    write_heads(tmp_path, ["train", "train", "test"])
    board = atlasbench.run(write_spec(tmp_path, [name], training={"steps": 3}))
    assert (board["method"][0], board["rank"][0]) == (name, 1)
