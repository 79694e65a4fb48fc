from pathlib import Path

import nbclient
import nbformat

TOUR = Path(__file__).parents[2] / "examples" / "tour.ipynb"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def pictures(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


def test_the_tour_runs_without_warnings_and_is_stored_with_its_pictures(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    stored, fresh = (nbformat.read(TOUR, as_version=4) for _ in range(2))
    nbclient.execute(fresh, cwd=tmp_path)
    assert [output.text for output in outputs(fresh) if output.get("name") == "stderr"] == []
    assert pictures(fresh) == pictures(stored) > 0
