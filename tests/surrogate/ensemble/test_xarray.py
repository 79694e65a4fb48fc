import numpy as np
import xarray

import surrogate
from surrogate import write_ensemble


def test_any_parameter_is_swept_and_xarray_names_the_dimensions(tmp_path):
    colony = surrogate.load("colony")
    path = write_ensemble(colony, tmp_path / "e.h5", n=7, t=[0.01, 0.03], mass=[10, 20], chi=[0, 0.5, 1], A=40, seed=0)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.particles.sizes == {"member": 12, "cell": 7, "axis": 2}
        assert list(zip(data.chi.values, data.mass.values, strict=True))[:3] == [(0, 10), (0, 20), (0.5, 10)]
        grid = data.set_index(member=["t", "chi", "mass"]).unstack()
        one = grid.sel(t=0.03, chi=0.5, mass=20)
        expected = colony.sample(7, 0.03, 40, int(one.seed), chi=0.5, mass=20)
        np.testing.assert_array_equal(one.particles.sel(axis="y"), expected[:, 1])
        assert (float(one.mass_per_particle), float(one.width), "mass" in data.attrs) == (20 / 7, 1, False)
