import pytest

from surrogate import InputError, Problem

PROBLEM = """\
# Größe
description = "Zellen # größer"
dim = 2
mass = "4 pi"
final_time = 0.1
start = [{shape = "ball", center = [0, 0], radius = 1}]
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_problem_files_in_any_unicode_and_line_end(tmp_path, encoding, line_end):
    path = tmp_path / "problem.toml"
    path.write_bytes(PROBLEM.replace(" = ", "\N{NO-BREAK SPACE}= ").replace("\n", line_end).encode(encoding))
    problem = Problem.read(path)
    assert (problem.description, problem.final_time) == ("Zellen # größer", 0.1)


def test_a_code_page_passes_in_comments_but_is_not_guessed_in_values(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_bytes(PROBLEM.replace("größer", "many").encode("cp1252"))
    assert Problem.read(path).description == "Zellen # many"
    path.write_bytes(PROBLEM.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: .*UTF-8"):
        Problem.read(path)
