"""The example notebooks run from top to bottom, and are stored clean."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, since importing the package takes as long as running one."""
    manager, folder = AsyncKernelManager(), str(tmp_path_factory.mktemp("notebooks"))
    environment = os.environ | {"TMPDIR": folder}
    environment.pop("MPLBACKEND", None)  # The kernel's own shows plots inline.
    run_sync(manager.start_kernel)(cwd=folder, env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@each_notebook
def test_it_is_stored_without_outputs(path):
    code = cells(nbformat.read(path, 4), "code")
    assert code and not any(cell.outputs or cell.execution_count for cell in code)


@each_notebook
def test_its_links_resolve(path):
    prose = "\n".join(cell.source for cell in cells(nbformat.read(path, 4), "markdown"))
    links = re.findall(r"\]\((?!https:)([^)#]+)", prose)
    assert [link for link in links if not (path.parent / link).exists()] == []


@each_notebook
def test_it_runs_and_shows_each_summary_and_plot_once(path, kernel, request):
    # A reset also drops __spec__, without which no worker process can be spawned.
    notebook, setup = nbformat.read(path, 4), "%reset -f\n__spec__ = None"
    if "TWSF_DATA" in path.read_text("utf-8"):
        setup += f"\n%env TWSF_DATA={request.getfixturevalue('real_data').resolve()}"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    for cell in cells(notebook, "code"):
        shown = [form for output in cell.outputs for form in output.get("data", ())]
        assert shown.count("image/png") == cell.source.count(".plot("), cell.source
        assert ".summary()" not in cell.source or "text/html" in shown
        assert not any("TwsfWarning" in output.get("text", "") for output in cell.outputs)
