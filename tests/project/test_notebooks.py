import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def pictures(notebook, folder):
    """Run a notebook, and count the pictures that it shows."""
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_pictures(path, workspace, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(workspace / "ipython"))
    notebook = nbformat.read(path, 4)
    assert sum(len(re.findall(r"^path = None", cell.source, re.MULTILINE)) for cell in notebook.cells) == 1
    assert pictures(notebook, workspace) >= 2
