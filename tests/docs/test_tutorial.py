"""The tutorial runs in a real Jupyter kernel, beside the user's own R session."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ())]
    html = "".join(each.get("text/html", "") for each in shown)
    assert sum("image/png" in each for each in shown) == 2
    assert "Fixed effects" in html and "Index of" in html and "<progress" in html
    assert (tmp_path / "out" / "tutorial" / "index.ss").read_text().count("-9999") == 1
