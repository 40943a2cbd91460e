"""The command as a process of its own, which leaves without taking Python apart."""

import subprocess
import sys


def test_the_status_and_the_output_arrive(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    (tmp_path / "good.csv").write_text("0,1\n1,1\n")
    good, bad = (
        subprocess.run(
            [sys.executable, "-m", "torchsar", "evaluate", "good.csv", name], cwd=tmp_path, capture_output=True
        )
        for name in ("good.csv", "missing.csv")
    )
    assert (good.returncode, bad.returncode) == (0, 1)
    assert b"PEP" in good.stdout and b"missing.csv" in bad.stderr
