import ast
import gc
import json

import pytest

from atlasbench_registry.discovery import PluginError, load_method
from atlasbench_registry.provenance import source_files, source_hash

BLANK = """
    class Plugin(Method):
        name = "{name}"
        def predict(self, case):
            return np.full(case.image.shape, {value})
"""


def test_a_plugin_is_found_by_its_entry_point(install_plugin):
    install_plugin("blank", BLANK.format(name="blank", value=0))
    assert load_method("blank").kind() == "fusion"


def test_an_unknown_name_gets_the_nearest_one():
    with pytest.raises(PluginError, match="Did you mean 'majority-vote'"):
        load_method("majority_vote")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_installed", "not_installed"),
        ("raise SystemExit(3)", "SystemExit"),
        ("class Plugin: pass", "not a subclass"),
        ("class Plugin(Method): name = 'odd'", "does not define predict"),
        (BLANK.format(name="other", value=0), "`name` must be 'odd'"),
    ],
)
def test_a_broken_plugin_says_why(install_plugin, source, cause):
    install_plugin("odd", source)
    with pytest.raises(PluginError, match=cause):
        load_method("odd")


def test_a_broken_plugin_does_not_break_the_list(install_plugin, command):
    install_plugin("odd", "import not_installed")
    code, out, _ = command("methods", "list", "--format", "json")
    kinds = {row["name"]: row["kind"] for row in json.loads(out)}
    assert (code, kinds["odd"], kinds["unet"]) == (0, "broken", "network")


def test_a_plugin_cannot_take_a_built_in_name(install_plugin):
    install_plugin("unet", BLANK.format(name="unet", value=0))
    assert load_method("unet").kind() == "network"


def test_two_plugins_cannot_share_a_name(install_plugin):
    for module in ("first", "second"):
        install_plugin("twin", BLANK.format(name="twin", value=0), module)
    with pytest.raises(PluginError, match="first:Plugin and second:Plugin"):
        load_method("twin")


def test_the_source_hash_follows_the_source(install_plugin):
    hashes = []
    for value in (0, 1, 0):
        install_plugin("blank", BLANK.format(name="blank", value=value))
        hashes.append(source_hash(load_method("blank")))
    assert hashes[0] == hashes[2] != hashes[1]


def test_show_prints_needs_and_defaults(command):
    _, out, _ = command("methods", "show", "ag-unet")
    assert "deformable atlases" in out
    assert "channels: 32" in out


def test_the_source_hash_follows_a_file_beside_the_plugin(install_plugin, tmp_path):
    hashes = set()
    for value in (0, 1):
        install_plugin("blank", "    import beside" + BLANK.format(name="blank", value=0))
        (tmp_path / "site-plugin_blank" / "beside.py").write_text(f"VALUE = {value}")
        hashes.add(source_hash(load_method("blank")))
    assert len(hashes) == 2


def test_a_methods_files_are_found_while_other_code_parses_python():
    """The collector can run other code, and so other threads, in the middle of any call."""
    method, thresholds = load_method("majority-vote"), gc.get_threshold()
    undisturbed = source_files(method)

    def parse(phase, info):
        ast.parse("x")

    gc.callbacks.append(parse)
    gc.set_threshold(20)
    try:
        assert source_files(method) == undisturbed
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(parse)
