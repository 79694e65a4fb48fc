"""What `surrogate compile` writes is linked with the system's compilers, and compared with the Python package."""

import ctypes
import math
import platform
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import surrogate
from surrogate import InputError
from surrogate.accuracy.estimator import estimator
from surrogate.bundles import bundle, weights
from surrogate.commands.compile import compile_model
from surrogate.engines.compiled import Compiled
from surrogate.kernel.llvm import machine
from surrogate.native import processors
from surrogate.native.header import header
from surrogate.native.library import identifier, object_file

EXAMPLES = Path(__file__).parents[2] / "examples" / "native"
QUERY = {"t": 0.03, "A": 40, "chi": 0.6, "decay": 0, "width": 1, "offset": 0, "mu": 1, "mass": 30}
UNTOUCHED = 7.0
STRICT_C = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
STRICT_FORTRAN = ["-std=f2018", "-Wall", "-Werror", "-ffpe-trap=invalid,zero,overflow"]

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has levels of instructions")


def output(*command):
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def invoke(*words):
    return CliRunner().invoke(compile_model, list(map(str, words)), catch_exceptions=False)


def shipped(name):
    return weights.load((bundle.locate(name) / bundle.WEIGHTS).read_bytes(), name)


class Library:
    """An object file in a shared library, which may need nothing but the C library."""

    def __init__(self, cc, path):
        shared = path.with_suffix(".so")
        output(cc, "-shared", path, "-o", shared, *["-Wl,-z,defs,-z,text"] * (platform.system() == "Linux"))
        self.name, self.functions = path.stem, ctypes.CDLL(str(shared))

    def __call__(self, what, query, rows, columns=1):
        """The status and the answers. Nothing may be written past them."""
        query, rows = np.array(query, np.float32), np.ascontiguousarray(rows, np.float32)
        answers = np.full((len(rows) + 64, columns), UNTOUCHED, np.float32)
        function = getattr(self.functions, f"{self.name}_{what}")
        status = function(query.ctypes, ctypes.c_size_t(len(rows)), rows.ctypes, answers.ctypes)
        assert (answers[len(rows) :] == UNTOUCHED).all()
        return status, answers[: len(rows)]


@pytest.fixture(scope="module")
def cc(need):
    return need(shutil.which("cc"), "a C compiler")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("native") / "new" / "folder"
    assert invoke("colony", "-o", folder).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def colony(cc, built):
    return Library(cc, built / "colony.o")


@pytest.fixture
def link(cc, tmp_path):
    def link(model, level, errors=None, tolerance=1):
        path = tmp_path / f"{identifier(model.architecture.problem.name)}.o"
        guard = estimator(model.architecture.problem, errors)
        path.write_bytes(object_file(model, guard, tolerance, level, machine.processor().triple))
        return Library(cc, path)

    return link


@pytest.mark.parametrize(
    ("compiler", "source", "options"), [("cc", "cells.c", STRICT_C), ("gfortran", "cells.f90", STRICT_FORTRAN)]
)
def test_hosts_get_pythons_answers(need, built, tmp_path, compiler, source, options):
    host = tmp_path / "cells"
    compiler = need(shutil.which(compiler), compiler)
    output(compiler, *options, EXAMPLES / source, f"-I{built}", built / "colony.o", "-lm", "-o", host)
    table = np.loadtxt(output(host, 0.03, 40).splitlines(), delimiter=",", skiprows=1)
    x, log_density, noise = np.split(table, [2, 3], axis=1)
    cells = Compiled(shipped("colony"), "float32", native=False).answer("sample", noise, np.array([[*QUERY.values()]]))
    np.testing.assert_allclose(x, cells[0], atol=1e-4)
    np.testing.assert_allclose(log_density[:, 0], surrogate.load("colony", "cpu").log_density(x, **QUERY), atol=1e-4)
    assert output(host, 0, 40)  # At the start a kernel meets infinities, which must not spring the host's traps.
    refused = subprocess.run([host, "1", "40"], capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "returned 1" in refused.stderr
    refused = subprocess.run([host, "0.03", "5000"], capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "above the tolerance" in refused.stderr


def test_every_kind_of_model_gives_the_interpreters_answers(link, random_model):
    model = weights.load(random_model[0], "weights")
    library, plain = link(model, processors.level("native")), Compiled(model, "float32", native=False)
    problem, rng = model.architecture.problem, np.random.default_rng(0)
    noise = rng.normal(size=(300, model.architecture.typical.prior.noise_dim))
    for t in (0, 0.7 * problem.final_time):
        query = np.array([t, *problem.parameters.typical().values()])
        status, cells = library("sample", query, noise, problem.dim)
        assert status == 0
        np.testing.assert_allclose(cells, plain.answer("sample", noise, query[None])[0], 1e-3, 1e-3, equal_nan=False)
        x = np.r_[cells, rng.normal(0, 3, (20, problem.dim))]  # Some lie beyond the start, or beyond a wall.
        status, found = library("log_density", query, x)
        assert status == 0
        np.testing.assert_allclose(found, plain.answer("log_density", x, query[None])[0], 1e-3, 1e-3, equal_nan=False)


@pytest.mark.parametrize("name", QUERY)
def test_a_query_is_allowed_exactly_where_python_allows_it(colony, name):
    model, x = surrogate.load("colony", "cpu", tolerance=1), np.array([[0.3, -0.2]])
    each = model.problem.time if name == "t" else model.parameters[name]
    (low, high), (below, above) = each.allowed, each.slack
    ends = np.array([low - below, low, high, high + above], np.float32)
    statuses = set()
    for value in [*ends, *np.nextafter(ends, -np.inf), *np.nextafter(ends, np.inf), math.nan, math.inf, -math.inf]:
        query = QUERY | {name: float(value)}
        status, found = colony("log_density", [*query.values()], x)
        try:
            expected = 0, model.evaluate("log_density", x, model.query(**query))[0]
            if model.within(0.05).by_solver("density", model.query(**query)):
                expected = 4, UNTOUCHED
        except InputError:
            expected = 1, UNTOUCHED
        assert (status, found.item()) == pytest.approx(expected, abs=1e-4), value
        statuses.add(status)
    assert statuses >= {0, 1}


def test_cells_go_by_the_error_of_their_shape_and_densities_by_the_plain_one(cc, tmp_path):
    assert invoke("aggregate", "-o", tmp_path, "--tolerance", 0.1).exit_code == 0
    assert "#define AGGREGATE_TOLERANCE 0.1\n" in (tmp_path / "aggregate.h").read_text()
    library, model = Library(cc, tmp_path / "aggregate.o"), surrogate.load("aggregate")
    ranges = np.array([each.allowed for each in (model.problem.time, *model.parameters.values())])
    ranges[1, 1] = model.parameters["A"].range[1] * 1.2
    queries = np.random.default_rng(0).uniform(*ranges.T, (300, len(ranges))).astype(np.float32)
    statuses = []
    for name, what, given, columns in (("sample", "sample", 4, 2), ("log_density", "density", 2, 1)):
        found = [library(name, query, np.zeros((1, given)), columns) for query in queries]
        statuses.append([status for status, _ in found])
        assert statuses[-1] == np.where(model.manifest.estimator.at(queries, what) <= 0.1, 0, 4).tolist()
        assert all((answer == UNTOUCHED).all() == bool(status) for status, answer in found)
    assert set(zip(*statuses, strict=True)) == {(0, 0), (0, 4), (4, 4)}


@pytest.mark.quick
def test_a_model_whose_error_is_unknown_answers_only_at_a_tolerance_of_1(link):
    model = shipped("disk")
    assert link(model, processors.GENERIC, None, 0.99)("log_density", [0.01], [[0, 0]]) == (4, UNTOUCHED)
    with pytest.raises(InputError, match=r"tolerance = 2\.0 must be at most 1"):
        invoke("disk", "-o", "nowhere", "--tolerance", 2)


@pytest.mark.parametrize(("what", "given", "columns"), [("log_density", 2, 1), ("sample", 4, 2)])
def test_any_rows_in_any_threads_get_their_own_answers(colony, what, given, columns):
    rows = np.random.default_rng(0).normal(size=(3000, given))
    rows[5:8, -1] = math.nan, math.inf, -math.inf
    queries = [[*(QUERY | {"A": A}).values()] for A in (0, 30, 60, 90)]
    whole = [colony(what, query, rows, columns)[1] for query in queries]
    assert np.isnan(whole[0][5:8]).all()
    assert np.isfinite(np.delete(whole[0], [5, 6, 7], 0)).all()

    def check(number):
        n = [0, 1, 7, 8, 257, 3000, 2999][number % 7]
        status, found = colony(what, queries[number % 4], rows[:n], columns)
        assert status == 0
        np.testing.assert_array_equal(found, whole[number % 4][:n])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, range(280)))


@on_x86
@pytest.mark.parametrize("level", [processors.GENERIC, processors.AVX2, processors.AVX512], ids=lambda each: each.cpu)
def test_each_level_runs_where_the_processor_has_it_and_is_refused_elsewhere(link, level):
    x = np.array([[0.3, -0.2]])
    status, found = link(shipped("shear"), level)("log_density", [0.02, 80], x)
    if level.features <= processors.level("native").features:
        assert (status, found.item()) == pytest.approx((0, surrogate.load("shear").log_density(x, 0.02, 80)[0]), 1e-5)
    else:
        assert (status, found.item()) == (2, UNTOUCHED)


@on_x86
def test_a_system_that_does_not_save_the_registers_is_refused(link):
    library = link(shipped("disk"), processors.AVX2._replace(registers=1 << 31))  # No processor has that bit.
    assert library("log_density", [0.01], [[0, 0]]) == (2, UNTOUCHED)


@on_x86
@pytest.mark.parametrize(("system", "status"), [("x86_64-apple-darwin23.6.0", 0), ("x86_64-unknown-linux-gnu", 2)])
def test_only_macos_is_trusted_to_turn_the_widest_registers_on_at_their_first_use(link, monkeypatch, system, status):
    """That system's check runs here, on the XCR0 of a thread that has used no more than AVX."""
    check = processors.check
    monkeypatch.setattr(processors, "_XGETBV", "\n  %saved = add i32 0, 7")
    monkeypatch.setattr(processors, "check", lambda level, _: check(level, system))
    level = processors.AVX2._replace(registers=processors.AVX512.registers)
    assert link(shipped("disk"), level)("log_density", [0.01], [[0, 0]])[0] == status


def test_models_link_together_whatever_their_names(cc, built, tmp_path):
    model = shipped("disk")
    problem = model.problem = model.problem.model_copy(update={"name": "2-disks.v1", "description": "*/\n#error"})
    (tmp_path / "other.o").write_bytes(
        object_file(model, estimator(problem, None), 1, processors.GENERIC, machine.processor().triple)
    )
    (tmp_path / "other.h").write_text(header(model, 1, processors.GENERIC))
    (tmp_path / "main.c").write_text("""
        #include "colony.h"
        #include "other.h"
        int main(void) {
            const float t[MODEL_2_DISKS_V1_QUERY_SIZE] = {0}, massless[COLONY_QUERY_SIZE] = {0};
            return model_2_disks_v1_sample(t, 0, NULL, NULL) != 0 || colony_sample(massless, 0, NULL, NULL) != 1;
        }
    """)
    files = tmp_path / "main.c", tmp_path / "other.o", built / "colony.o"
    output(cc, *STRICT_C, f"-I{built}", *files, "-o", tmp_path / "both")
    output(tmp_path / "both")


def test_the_command_replaces_nothing_unless_forced(tmp_path):
    (kept := tmp_path / "shear_long.h").write_text("mine")
    for folder, cause in ((tmp_path, "shear_long.h already exists"), (kept, "is a file")):
        with pytest.raises(InputError, match=cause):
            invoke("shear-long", "-o", folder)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert invoke("shear-long", "-o", tmp_path, "--cpu", "generic", "--force").exit_code == 0
    assert "int shear_long_sample(const float *query, size_t n, const float *noise, float *x);" in kept.read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["shear_long.h", "shear_long.o"]


def test_a_system_has_functions_for_each_population_and_for_its_fields(cc, tmp_path):
    folder = Path(__file__).parents[1] / "frozen" / "system-4"
    assert invoke(folder, "-o", tmp_path).exit_code == 0
    library, model = Library(cc, tmp_path / "pair.o"), surrogate.load(folder)
    query, x = {"t": 0.6, "mu": 0.1, "growth": 0.4}, np.array([[0.2], [1.7], [2.5]])
    numbers = np.float32([*query.values()])
    for prefix, name in (("", "stem"), ("mature_", "mature")):
        status, found = library(f"{prefix}log_density", numbers, x)
        assert (status, *found[:, 0]) == pytest.approx((0, *model.log_density(x, of=name, **query)), abs=1e-4)
        total = np.zeros(1, np.float32)
        status = getattr(library.functions, f"pair_{prefix}population")(numbers.ctypes, total.ctypes)
        assert (status, total.item()) == pytest.approx((0, model.population(of=name, **query)), rel=1e-5)
    fields = np.transpose([model.chemical(x, of=name, **query) for name in model.fields])
    np.testing.assert_allclose(library("fields", numbers, x, 2)[1], fields, rtol=1e-4)


def test_a_host_reads_the_fields_of_the_invasion(cc, tmp_path):
    assert invoke("invasion", "-o", tmp_path).exit_code == 0
    host, model = tmp_path / "tissue", surrogate.load("invasion")
    output(cc, *STRICT_C, EXAMPLES / "tissue.c", f"-I{tmp_path}", tmp_path / "invasion.o", "-lm", "-o", host)
    x, found = np.split(np.loadtxt(output(host, 3).splitlines(), delimiter=",", skiprows=1), [2], axis=1)
    expected = [model.density(x, 3), *(model.chemical(x, 3, of=name) for name in model.fields)]
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-3, atol=1e-5)
