"""Every example in the README and the docs runs, in the order of its page."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]

# Simulated files stand in for the real data, and fits are cut short.
STAND_INS = {
    "$TORCHSAR_DATA/mstar/train": "chips",
    "$TORCHSAR_DATA/mstar/test": "chips",
    "$TORCHSAR_DATA/sidescan/train": "seabed",
    "$TORCHSAR_DATA/sas/sas_15.png": "patches/ripple/1.png",
}
SHORT = ["trainer.max_epochs=1", "data.steps=2"]
SHORTER = {"texture": ["task.max_offset=12", "task.families=6", "task.chain_side=64", "task.sweeps=5", "task.epochs=1"]}


def run_command(cli, line):
    for real, simulated in STAND_INS.items():
        line = line.replace(real, simulated)
    program, *words = shlex.split(line, comments=True)
    if program == "torchsar":
        if words[0] == "fit":
            words += SHORT + [word for method in SHORTER if method in words for word in SHORTER[method]]
        run = cli(*words)
        assert run.status == 0, f"{line}\n{run.err}"
    elif program == "python":
        subprocess.run([sys.executable, ROOT / words[0], *words[1:]], check=True)
    else:  # the set-up scripts, one of which is running these tests
        assert program.startswith("scripts/") and (ROOT / program).is_file(), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples(page, workspace, cli):
    namespace = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                run_command(cli, line)
        elif language == "yaml":
            Path("example.yaml").write_text(code)
            run_command(cli, "torchsar segment chips/images --config example.yaml --out configured")
        else:
            assert language in ("text", ""), "mark a block as python, bash or yaml to have it run, or as text"


def test_the_readme_s_example_is_short_and_right(capsys):
    (code,) = (code for language, code in BLOCK.findall(PAGES[0].read_text("utf-8")) if language == "python")
    exec(code, {})
    assert len([line for line in code.splitlines() if line]) <= 10
    assert float(capsys.readouterr().out.split()[-1]) > 0.95


def test_the_readme_s_links_lead_somewhere():
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text("utf-8"))
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_manual_builds_strictly(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path], cwd=ROOT, check=True)
    assert "SwendsenWang" in (tmp_path / "api/parts/index.html").read_text("utf-8")
