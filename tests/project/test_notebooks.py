import gc
import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, since most run more quickly than PyTorch loads."""
    manager = AsyncKernelManager()
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    run_sync(manager.start_kernel)(env=environment | {"IPYTHONDIR": str(tmp_path_factory.mktemp("ipython"))})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_pictures(path, workspace, kernel):
    notebook = nbformat.read(path, 4)
    assert sum(len(re.findall(r"^path = None", cell.source, re.MULTILINE)) for cell in notebook.cells) == 1
    start = f"import gc, os\ngc.set_threshold{gc.get_threshold()}\nos.chdir({str(workspace)!r})\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(start))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    client.execute()
    client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
