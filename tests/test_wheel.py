import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
USE = """
import sys
sys.modules["torch"] = None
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
"""


def test_the_wheel_holds_the_models_and_works_without_pytorch(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        sources = (path for package in ("surrogate", "training", "serving") for path in (ROOT / package).rglob("*.*"))
        assert {path.relative_to(ROOT).as_posix() for path in sources if path.suffix != ".pyc"} <= set(wheel.namelist())
    lines = subprocess.check_output([sys.executable, "-c", USE, tmp_path / "site"], cwd=tmp_path, text=True)
    assert sorted(lines.splitlines()) == sorted(
        f"{path.parent.name} 3" for path in ROOT.glob("artifacts/*/manifest.json")
    )
