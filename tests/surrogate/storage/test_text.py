import pytest

from surrogate import InputError, Problem
from surrogate.storage.text import decode

pytestmark = pytest.mark.quick

PROBLEM = """\
# Größe
description = "Zellen # größer"
dim = 2
mass = "4 pi"
final_time = 0.1
start = [{shape = "ball", center = [0, 0], radius = 1}]
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_problem_files_with_or_without_a_mark_and_with_any_line_end(tmp_path, encoding, line_end):
    path = tmp_path / "problem.toml"
    path.write_bytes(PROBLEM.replace(" = ", "\N{NO-BREAK SPACE}= ").replace("\n", line_end).encode(encoding))
    problem = Problem.read(path)
    assert (problem.description, problem.final_time) == ("Zellen # größer", 0.1)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_problem_file_in_another_encoding_is_refused_with_the_remedy(tmp_path, encoding):
    (path := tmp_path / "problem.toml").write_bytes(PROBLEM.encode(encoding))
    with pytest.raises(InputError, match=r"line 1: .*save the file as UTF-8"):
        Problem.read(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_table_keeps_its_signs_in_any_encoding(encoding):
    text = "Track n°,X [µm]\nø,1.5\n"
    assert decode(text.encode(encoding), "table") == text


def test_other_code_pages_leave_the_numbers_whole():
    assert decode("細胞,x\n1,2.5\n".encode("shift_jis"), "table").endswith(",x\n1,2.5\n")
