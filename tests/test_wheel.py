import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
USE = """
import sys
from pathlib import Path
sys.modules.update(dict.fromkeys(["torch", "numba", "onnx", "tomli_w"]))
sys.path.insert(0, sys.argv[1])
import serving.service, surrogate, surrogate.bundles.bundle, training
from importlib.metadata import Distribution
(wheel,) = Distribution.discover(name="ks-surrogate", path=[sys.argv[1]])
for command in wheel.entry_points:
    command.load()
assert all(module.__file__.startswith(sys.argv[1]) for module in (serving, surrogate, training))
for name in surrogate.bundles.bundle.shipped():
    model = surrogate.load(name)
    assert model.path.is_relative_to(sys.argv[1])
    print(name, len(model.sample(3, 0.01, **model.parameters.typical())))
from surrogate.cli import cli
for path in sys.argv[2:]:
    cli(["plot", "-m", path, "-o", f"{Path(path).stem}.png"], standalone_mode=False)
"""
PROBLEMS = [ROOT / "examples" / "problems" / f"{name}.toml" for name in ("ripple", "wound")]  # classical, and a system


def test_the_wheel_holds_the_models_and_solves_and_plots_without_pytorch(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        sources = (path for package in ("surrogate", "training", "serving") for path in (ROOT / package).rglob("*.*"))
        assert {path.relative_to(ROOT).as_posix() for path in sources if path.suffix != ".pyc"} <= set(wheel.namelist())
    lines = subprocess.check_output([sys.executable, "-c", USE, tmp_path / "site", *PROBLEMS], cwd=tmp_path, text=True)
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == 2 * [b"\x89PNG"]
    assert sorted(lines.splitlines()) == sorted(
        f"{path.parent.name} 3" for path in ROOT.glob("artifacts/*/manifest.json")
    )
