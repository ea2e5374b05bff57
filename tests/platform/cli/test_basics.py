import subprocess
import sys

import pytest

import atlasbench
from builders import write_heads, write_spec
from services import ended


def test_the_version_is_printed(command):
    assert command("--version")[:2] == (0, f"atlasbench {atlasbench.__version__}\n")


def test_the_shell_completes_commands_and_options():
    def completed(words):
        variables = {"_ATLASBENCH_COMPLETE": "complete_bash", "COMP_WORDS": f"atlasbench {words}"}
        return ended(variables=variables | {"COMP_CWORD": str(len(words.split()))})[1].split()

    assert completed("lead") == ["leaderboard"]
    assert completed("run --dry") == ["--dry-run"]


def test_help_loads_no_heavy_library():
    program = "import sys, atlasbench.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "typer" in loaded and not {"numpy", "pandas", "ray", "mlflow", "torch"} & {*loaded}


@pytest.mark.parametrize("name", ["leaderboard", "results"])
def test_a_damaged_database_is_named(command, home, name):
    home.database.write_text("not a database" * 100)
    code, _, err = command(name)
    assert (code, f"{home.database} is damaged" in err) == (2, True)


def test_an_option_that_is_repeated_is_never_dropped(performed, tmp_path, command):
    write_heads(tmp_path, ["train", "train", "test"])
    spec = write_spec(tmp_path, ["map"])
    for name in "abc":
        methods = "--methods", "majority-vote", "--methods", "map"
        assert command("run", spec, "--set", f"name={name}", *methods)[0] == 0
    rows = command("leaderboard", "--dataset", "a", "--dataset", "b", "--format", "csv")[1]
    assert [line[0] for line in rows.splitlines()[1:]] == ["a", "a", "b", "b"]
    code, _, err = command("leaderboard", "--rank-by", "nsd", "--rank-by", "dice")
    assert (code, "--rank-by is given 2 times" in err) == (2, True)
