"""The symmetry that a family in a jet has built in, whatever its weights."""

import pytest
import torch

from surrogate import InputError
from surrogate.krnet.mirror import line_of_symmetry
from tests.conftest import COLLAPSING, ELLIPSE, JET, WAVY
from training.extension import extend, imitate
from training.krnet.marching import Marching
from training.recipe import resolve

ABOVE = [{"shape": "ball", "center": [0.3, 0.25], "radius": 1}]
PAIR = [*ABOVE, {"shape": "gaussian", "center": [-1, 0.25], "sigma": 0.3}]
FLIP = torch.tensor([1.0, -1.0], dtype=torch.float64)


def randomised(problem):
    model = Marching(problem, resolve(problem, "default").design)
    window = model.open(problem.final_time)
    window.network.output.data.normal_(0, 0.05, generator=torch.Generator().manual_seed(0))
    return model.double()


@pytest.mark.parametrize("distance", [0, 0.05, 0.7])
@pytest.mark.parametrize("kind", [COLLAPSING, {"training": {"couplings": 2, "radial": False}}], ids=["cores", "plain"])
def test_a_jet_on_the_other_side_gives_the_mirror_image(problem, kind, distance):
    window = randomised(problem(start=ABOVE, flow=JET, **kind)).windows[0]
    y = torch.randn(1, 100, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(1))

    def motion(points, offset):
        query = torch.tensor([[0.015, 8, 1.2, 0.25 + offset]], dtype=torch.float64)
        return window.functions.motion(points + torch.tensor([0, 0.25]), *window.slices(query))

    (log_prob, _, velocity), (other_log_prob, _, other_velocity) = motion(y, distance), motion(y * FLIP, -distance)
    torch.testing.assert_close(log_prob, other_log_prob)
    torch.testing.assert_close(velocity, other_velocity * FLIP)
    assert torch.allclose(log_prob, motion(y * FLIP, distance)[0]) == (distance == 0)


def test_the_density_has_no_seam_where_the_jet_changes_sides(problem):
    model, step = randomised(problem(flow=JET, **COLLAPSING)), 1e-5
    x = torch.randn(50, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(1)) / 2
    below, middle, above = (model.log_density(x, 0.015, 8, width=1, offset=at) for at in (-step, 0, step))
    assert (above - middle).abs().max() > 0.1 * step
    torch.testing.assert_close((middle - below) / step, (above - middle) / step, atol=0.01, rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({}, 0),
        ({"start": PAIR}, 0.25),
        ({"start": [ABOVE[0], PAIR[1] | {"center": [-1, 0]}]}, None),
        ({"start": [ABOVE[0] | {"center": [0, {"range": [0, 1], "name": "y0"}]}]}, None),
        ({"start": [ELLIPSE]}, None),
        ({"flow": JET | {"offset": [0.5, 1]}}, None),
        ({"flow": JET | {"offset": 0.5}}, None),
        ({"flow": WAVY}, None),
        ({"flow": None}, None),
        ({"chemical": {"imposed": "y"}}, None),
        ({"dim": 3}, None),
    ],
)
def test_only_a_symmetric_family_has_a_line_of_symmetry(problem, changes, line):
    assert line_of_symmetry(problem(**{"flow": JET} | changes)) == line


def test_couplings_along_turned_axes_get_no_mirror(problem):
    designs = [resolve(problem(flow=JET, training={"couplings": n}, **COLLAPSING), "default").design for n in (2, 3)]
    assert [bool(design.mirror) for design in designs] == [True, False]


def test_a_model_is_extended_to_more_offsets_but_not_out_of_its_symmetry(problem):
    base = randomised(problem(start=ABOVE, flow=JET, **COLLAPSING))
    wider, guide = extend(base, problem(start=ABOVE, flow=JET | {"offset": [-2, 1.5]}, **COLLAPSING))
    imitate(wider.open(0.02).double(), guide.windows[0])
    x = torch.randn(20, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(1))
    torch.testing.assert_close(*(model.log_density(x, 0.015, 8, width=1, offset=-0.4) for model in (base, wider)))

    moving = [ABOVE[0] | {"center": [0.3, {"range": [0, 1], "name": "y0"}]}]
    with pytest.raises(InputError, match="symmetry in y"):
        extend(base, problem(start=moving, flow=JET, **COLLAPSING))
