import re
import subprocess
import sys

import pytest
from PIL import Image

from torchsar.cli import COMMANDS


def test_help_imports_no_torch():
    script = (
        "import contextlib, sys\n"
        "from torchsar.cli import COMMANDS, main\n"
        "for words in ([], *([command] for command in COMMANDS)):\n"
        "    with contextlib.suppress(SystemExit):\n"
        "        main([*words, '--help'])\n"
        "sys.exit(' '.join({'torch', 'numpy', 'hydra'} & sys.modules.keys()) or None)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "") and run.stdout.count("usage:") == len(COMMANDS) + 1


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(cli, command):
    assert f"\n  torchsar {command} " in cli(command, "--help").out


def test_a_wrong_command_or_flag_gets_one_line(cli):
    assert "segment" in cli("segmnet").error
    assert "--colour" in cli("demo", "--colour").error


def test_demo(cli, tmp_path):
    run = cli("demo", "--out", tmp_path)
    assert run.status == 0 and float(re.search(r"PEP ([\d.]+)", run.out)[1]) < 1.5
    assert Image.open(tmp_path / "demo.png").width > 1000
