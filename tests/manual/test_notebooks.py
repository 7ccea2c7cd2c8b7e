"""The example notebooks run from top to bottom, and are stored clean."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "examples").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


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
def test_it_runs_and_shows_each_summary_and_plot_once(path, tmp_path, monkeypatch, request):
    if "TWSF_DATA" in path.read_text("utf-8"):
        monkeypatch.setenv("TWSF_DATA", str(request.getfixturevalue("real_data").resolve()))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel's own shows plots inline.
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in cells(notebook, "code"):
        shown = [form for output in cell.outputs for form in output.get("data", ())]
        assert shown.count("image/png") == cell.source.count(".plot("), cell.source
        assert ".summary()" not in cell.source or "text/html" in shown
        assert not any("TwsfWarning" in output.get("text", "") for output in cell.outputs)
