"""`motility` on simulated tracks, whose truth is known."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import surrogate
from benchmarks.motility_coverage import CASES
from benchmarks.walkers import Walkers
from surrogate import InputError, motility
from surrogate.commands.motility import motility as command

KINDS = CASES | {"two-clear-velocities": Walkers(velocities=((2, 1), (4, 10)), noise=0.2)}


@pytest.fixture(scope="module")
def cells():
    return Walkers().simulate(0)


@pytest.fixture(scope="module")
def found(cells):
    return motility(cells)


def has_warning(found, words):
    return any(words in note for note in found.warnings)


@pytest.mark.parametrize(
    ("case", "model"),
    [
        ("persistent", "one persistent velocity + noise"),
        ("brownian", "Brownian motion + noise"),
        ("two-clear-velocities", "two persistent velocities + noise"),
        ("tumbling", "one persistent velocity + noise"),
        ("small-view", "one persistent velocity + noise"),
        ("thin-3d", "one persistent velocity + noise"),
        ("towards", "one persistent velocity + noise"),
    ],
)
def test_it_finds_the_simplest_model_and_the_truth(case, model):
    walkers = replace(KINDS[case], cells=4 * KINDS[case].cells)
    cells = walkers.simulate(1)
    found = motility(cells, towards=(0, 0) if walkers.pull else None)
    assert found.model == model
    assert found.values.keys() == walkers.truth(cells).keys()
    for name, truth in walkers.truth(cells).items():
        low, high = found.intervals[name]
        assert low <= found.values[name] <= high
        assert abs(found.values[name] - truth) < 0.8 * (high - low), name  # about three standard errors
    (low, high), value = found.intervals["diffusivity"], found.values["diffusivity"]
    assert has_warning(found, "may leave the view first") == (case == "small-view")
    if case == "small-view":  # Its long tracks look confined, so the lower end allows for that.
        low = 2 * value - high
    assert high - low < 0.35 * value


def test_plain_brownian_motion_has_neither_persistence_nor_noise():
    found = motility(Walkers(brownian=2, velocities=(), noise=0).simulate(0))
    assert found.model == "Brownian motion"
    assert (found.values["persistence"], found.values["noise"], found.scales.shortest_frames) == (0, 0, 1)
    assert found.warnings == []


def test_groups_that_differ_widen_the_intervals():
    cells = Walkers(cells=60, groups=6, unlike_groups=0.3).simulate(0)
    grouped = motility(cells)
    pooled = motility(cells.x, cells.t, tracks=cells.tracks + 1000 * cells.groups)
    assert (grouped.groups, grouped.tracks) == (6, pooled.tracks)
    assert np.ptp(grouped.intervals["drift_x"]) > 3 * np.ptp(pooled.intervals["drift_x"])
    assert grouped.values["persistence"] == pytest.approx(4, rel=0.1)  # Each group's own drift is no persistence.
    with pytest.raises(InputError, match="if movies were pooled"):
        motility(cells.x, cells.t, tracks=cells.tracks)


def test_a_control_gives_the_differences(cells, found):
    control = Walkers(drift=(-0.2, 0)).simulate(1)
    compared = motility(cells, control=control)
    assert (compared.values, compared.control) == (found.values, motility(control))
    low, high = compared.difference_intervals["drift_x"]
    assert 0.2 < low < 0.4 < high < 0.6
    assert compared.differences["drift_x"] == found.values["drift_x"] - compared.control.values["drift_x"]
    assert np.prod(compared.difference_intervals["diffusivity"]) < 0
    with pytest.raises(InputError, match="control: it is in 3D"):
        motility(cells, control=CASES["thin-3d"].simulate(0))


def test_the_answer_follows_the_units(cells, found):
    sizes = {"diffusivity": 0.5**2 / 20, "persistence": 20, "noise": 0.5, "drift_x": 0.5 / 20, "drift_y": 0.5 / 20}
    expected = {name: size * found.values[name] for name, size in sizes.items()}
    named = motility(cells, units={"length_unit": "0.5 um", "time_unit": "20 s"})
    assert named.values == pytest.approx(expected, rel=1e-3)
    assert named.units["diffusivity"] == "um^2/s"
    assert motility(1e6 + cells.x / 2, 1.7e9 + 20 * cells.t, tracks=cells.tracks).values == pytest.approx(
        expected, 1e-3
    )
    mirrored = motility(cells, units={"y_down": True})
    assert mirrored.values["drift_y"] == pytest.approx(-found.values["drift_y"])
    in_model = motility(cells, units={"scale": named.scales.scale, "time_scale": named.scales.time_scale})
    assert in_model.values["diffusivity"] == pytest.approx(1, rel=1e-3)
    assert in_model.scales.length == pytest.approx(1)


def test_steps_are_brownian_from_the_shortest_lag(found):
    lag, persistence = found.scales.shortest_lag, found.values["persistence"]
    assert 1 + persistence / lag * np.expm1(-lag / persistence) == pytest.approx(0.9, abs=0.001)


def test_frames_arrays_and_text_labels_give_the_same(cells, found):
    table = pd.DataFrame({"x": cells.x[:, 0], "y": cells.x[:, 1], "t": cells.t, "track": cells.tracks})
    movie = np.full((60, 100, 2), np.nan)
    movie[cells.t.astype(int) - 1, cells.tracks] = cells.x
    others = [
        motility(table),
        motility(table.drop(columns="track"), tracks=[f"cell {number}" for number in cells.tracks]),
        motility(movie, np.arange(60), tracks=np.arange(100)),
        motility(np.ma.masked_invalid(movie), np.arange(60), tracks=np.arange(100)),
    ]
    for other in others:
        assert other.values == pytest.approx(found.values, rel=1e-6)


def holds(found, name, truth):
    low, high = found.intervals[name]
    return low <= truth <= high


def test_what_the_values_stand_for_is_named(cells, found):
    assert found.warnings == []
    stuck = np.where(
        (cells.tracks < 70)[:, None],
        cells.tracks[:, None] + np.random.default_rng(0).normal(0, 0.02, cells.x.shape),
        cells.x,
    )
    mostly_stuck = motility(replace(cells, x=stuck))
    assert has_warning(mostly_stuck, "hardly move")
    assert mostly_stuck.steps > 0.99 * found.steps  # The cells that move are no wrong links.
    assert has_warning(motility(cells.rows(cells.tracks < 5)), "only 5 tracks")


@pytest.mark.quick
@pytest.mark.parametrize("every", [30, 7])
def test_wrong_links_are_cut(cells, found, every):
    swapped = motility(replace(cells, tracks=(cells.tracks + cells.t.astype(int) // every) % 100))
    assert has_warning(swapped, "wrong links")
    assert holds(swapped, "diffusivity", 2)
    assert swapped.intervals["diffusivity"][0] > 0.6 * found.intervals["diffusivity"][0]


def test_a_label_for_all_stray_spots_does_no_harm(cells, found):
    strays = np.random.default_rng(0).uniform(-200, 200, (12, 2))
    with_strays = motility(np.r_[cells.x, strays], np.r_[cells.t, 1:13], tracks=np.r_[cells.tracks, [999] * 12])
    assert with_strays.values == pytest.approx(found.values, rel=0.02, abs=0.002)


def test_cells_that_are_numbered_anew_are_refused(cells):
    with pytest.raises(InputError, match="says little of its next one"):
        motility(replace(cells, tracks=(cells.tracks + cells.t.astype(int)) % 100))


def test_coarse_positions_are_read_over_longer_steps(cells):
    coarse = motility(replace(cells, x=5 * (cells.x / 5).round()))
    assert has_warning(coarse, "exactly 0")
    assert holds(coarse, "diffusivity", 2)


def test_the_interval_covers_axes_that_differ(cells):
    found = motility(replace(cells, x=cells.x * [1, 3]))
    assert has_warning(found, "differs by axis")
    assert holds(found, "diffusivity", 2) and holds(found, "diffusivity", 18)


def test_a_drift_that_varies_with_place_is_no_persistence():
    found = motility(CASES["towards"].simulate(0))
    assert has_warning(found, "give it as towards")
    assert holds(found, "diffusivity", 2) and holds(found, "persistence", 4)
    assert found.intervals["diffusivity"][1] < 3


def test_confined_cells_give_an_upper_bound():
    confined = Walkers(brownian=2, velocities=(), drift=(0, 0), pull=0.1, width=10).simulate(0)
    traps = np.random.default_rng(0).uniform(0, 2000, (100, 2))
    found = motility(replace(confined, x=confined.x + traps[confined.tracks]))
    assert (found.bounds, found.intervals["diffusivity"][0], found.scales) == ({"diffusivity": "at most"}, 0, None)


@pytest.mark.quick
def test_short_tracks_give_a_lower_bound_and_no_advice(cells):
    found = motility(Walkers(velocities=((20, 200),)).simulate(0), control=cells)
    assert found.bounds == {"diffusivity": "at least", "persistence": "at least"}
    assert 2 < found.values["diffusivity"] == found.intervals["diffusivity"][0] < 20
    assert (found.intervals["diffusivity"][1], found.scales) == (np.inf, None)
    assert "diffusivity is at least" in str(found) and "--scale" not in str(found)
    assert np.isnan(found.differences["diffusivity"]) and found.difference_intervals["diffusivity"][0] > 0


def test_single_steps_do_not_rule_out_persistence(cells):
    found = motility(cells.x, cells.t, tracks=cells.tracks * 100 + cells.t // 2)
    assert holds(found, "diffusivity", 2) and found.bounds["diffusivity"] == "at least"
    assert has_warning(found, "too short")


@pytest.mark.parametrize("seed", range(3))
def test_still_cells_set_no_scales(seed):
    found = motility(Walkers(velocities=(), drift=(0, 0)).simulate(seed))
    assert found.values["noise"] == pytest.approx(0.3, rel=0.03)
    assert found.scales is None
    assert "cannot be told from still ones" in str(found)


def test_a_flat_z_changes_nothing(cells, found):
    flat = motility(replace(cells, x=np.pad(cells.x, [(0, 0), (0, 1)], constant_values=7)))
    assert flat.values == pytest.approx(found.values | {"drift_z": 0})


def test_bad_input_names_its_cause(cells):
    x, t, tracks = cells.x, cells.t, cells.tracks
    for message, arguments in {
        "no times": {"x": x, "tracks": tracks},
        "no track labels": {"x": x, "t": t},
        "no track has two positions": {"x": x, "t": t, "tracks": np.arange(len(t))},
        "tracks has shape": {"x": x, "t": t, "tracks": tracks[1:]},
        "only 4 steps": {"x": x[:5], "t": np.arange(5), "tracks": 0},
        "no random steps": {"x": np.outer(t, [1, 2]), "t": t, "tracks": tracks},
        "read a file with read_cells": {"x": "tracks.csv"},
        "must be a point of 2": {"x": cells, "towards": (1, 2, 3)},
        "control: the cells have no times": {"x": cells, "control": x},
    }.items():
        with pytest.raises(InputError, match=message):
            motility(**arguments)


def test_the_command_prints_and_draws(cells, monkeypatch, tmp_path):
    def run(line):
        return CliRunner().invoke(command, shlex.split(line), catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    for name, each in {"cells.csv": cells, "control.csv": Walkers().simulate(1)}.items():
        rows = np.column_stack([each.tracks, each.t, each.x])
        np.savetxt(name, rows, delimiter=",", header="TRACK_ID,FRAME,POSITION_X,POSITION_Y", comments="")
    expected = motility(surrogate.read_cells("cells.csv"))
    assert run("cells.csv --plot cells.png").stdout == f"{expected}\n"
    assert expected.units["diffusivity"] == "length^2/frame"
    answer = json.loads(run("cells.csv --control control.csv --towards 1e4,0 --plot both.png --json").stdout)
    assert answer["values"]["drift_inward"] == pytest.approx(expected.values["drift_x"], rel=0.05)
    assert np.prod(answer["difference_intervals"]["drift_inward"]) < 0
    assert imread("both.png").shape[0] > 1.5 * imread("cells.png").shape[0]
    assert imread("both.png").std() > 0.1
    with pytest.raises(InputError, match="already exists"):
        run("cells.csv --plot cells.png")
