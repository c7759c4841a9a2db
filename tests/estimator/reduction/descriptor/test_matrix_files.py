import numpy as np
import pytest
from scipy.io import loadmat, mmwrite, savemat
from scipy.sparse import coo_array, csc_array

from estimator.errors import InputError, Notice
from estimator.formats.market import read_market
from estimator.formats.matrices import read_matrices
from estimator.reduction.descriptor.system import Descriptor
from thermest.commands.reduce import reduce

HEAD = "%%MatrixMarket matrix coordinate real general\n"


def write(folder, system, pattern):
    for name, matrix in system.items():
        with (folder / pattern.format(name)).open("wb") as file:
            mmwrite(file, matrix)


def assert_same(found, system):
    assert found.keys() == system.keys()
    for name, matrix in system.items():
        assert abs(coo_array(found[name]) - coo_array(matrix)).max() <= 1e-15


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_reads_what_scipy_writes(tmp_path, sparse, symmetry):
    matrix = np.random.default_rng(0).standard_normal((5, 5))
    matrix = {"general": matrix[:3], "symmetric": matrix + matrix.T}.get(
        symmetry, matrix - matrix.T
    )
    mmwrite(tmp_path / "m.mtx", coo_array(matrix) if sparse else matrix, symmetry=symmetry)
    np.testing.assert_array_equal(read_market(tmp_path / "m.mtx").toarray(), matrix)


def test_upper_triangle_fortran_exponents_and_repeats(tmp_path):
    head = HEAD.replace("general", "symmetric")
    (tmp_path / "m").write_text(head + "% note\n\n2 2 3\r\n1 1 +1.0D+03\n1 2 2\n 1\t2 .5\n\n")
    assert read_market(tmp_path / "m").toarray().tolist() == [[1000, 2.5], [2.5, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: expected a line like"),
        (HEAD, "ends before"),
        (HEAD.replace("real", "complex"), "is a complex matrix"),
        (HEAD.replace("real", "pattern"), "is a pattern matrix"),
        (HEAD + "2 -2 1\n", ":2: expected the numbers of rows, columns and entries"),
        (HEAD + "2 2 2\n1 1 1\n2 2 nan\n", ":4: expected .* not '2 2 nan'"),
        (HEAD + "2 2 1\n1 1 1,5\n", ":3: expected"),
        (HEAD + "2 2 1\n0 1 1\n", ":3: expected a row up to 2"),
        (HEAD + "2 2 1\n1 3 1\n", ":3: expected a row up to 2"),
        (HEAD + "2 2 2\n1 1 1\n1 1\n", ":4: expected"),
        (HEAD + "2 2 99999999999\n1 1 1\n", "declares 99,999,999,999 entries, but holds 1"),
        (HEAD + "99999999999 2 1\n1 1 1\n", "too large"),
        (HEAD.replace("coordinate", "array") + "999999 999999\n1\n", "but holds 1"),
        (HEAD.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
    ],
)
def test_bad_market_files(tmp_path, text, message):
    (tmp_path / "m").write_text(text)
    with pytest.raises(InputError, match=message):
        read_market(tmp_path / "m")


@pytest.mark.parametrize(
    ("pattern", "source"),
    [
        ("rail_c60.{}", "rail_c60"),
        ("rail.v2.{}", "rail.v2.E"),
        ("rail.{}.mtx", "."),
        ("rail_{}.mtx", "rail"),
        ("{}.mtx", "."),
        ("{}.mtx", "A.mtx"),
    ],
)
def test_layouts(systems, tmp_path, pattern, source):
    write(tmp_path, systems.plate(3), pattern)
    (tmp_path / "rail.C.names").write_text("top\n")
    assert_same(read_matrices(tmp_path / source), systems.plate(3))


def test_a_without_its_letter(systems, tmp_path):
    write(tmp_path, systems.plate(3), "rail_{}.mtx")
    (tmp_path / "rail_A.mtx").rename(tmp_path / "rail.mtx")
    assert_same(read_matrices(tmp_path / "rail.mtx"), systems.plate(3))


def test_reads_what_pymor_writes(systems, tmp_path):
    from pymor.models.iosys import LTIModel

    system = systems.plate(3, "consistent")
    model = LTIModel.from_matrices(**system)
    model.to_abcde_files(str(tmp_path / "plate"))
    model.to_mat_file(str(tmp_path / "plate.mat"))
    assert_same(read_matrices(tmp_path / "plate"), system)
    assert_same(read_matrices(tmp_path / "plate.mat"), system)


def test_defaults_are_announced(systems, tmp_path):
    system = systems.plate(3)
    savemat(tmp_path / "s.mat", {"A": system["A"], "B": system["B"].astype(np.uint8), "E": []})
    with pytest.warns(Notice) as notices:
        whole = Descriptor.of(**read_matrices(tmp_path / "s.mat"))
    assert len(notices) == 2
    np.testing.assert_array_equal(whole.outputs, system["B"].T)
    np.testing.assert_array_equal(whole.mass.toarray(), np.eye(9))


def test_missing_and_ambiguous_systems(systems, tmp_path):
    def refused(name, message):
        with pytest.raises(InputError, match=message):
            read_matrices(tmp_path / name)

    refused(".", "holds no system")
    refused("no/such", "no such file or system")
    refused("none.mat", "cannot be read")
    write(tmp_path, systems.plate(3), "one.{}")
    write(tmp_path, {"A": np.eye(2)}, "two.{}")
    refused(".", "name one of one, two")
    refused("two", "has no matrix B")
    savemat(tmp_path / "mna.mat", {"G": np.eye(2), "C": np.eye(2)})
    refused("mna.mat", "has no matrix A; its variables are: G, C")
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    refused("new.mat", "version 7.3")
    (tmp_path / "cut.mat").write_bytes((tmp_path / "mna.mat").read_bytes()[:170])
    refused("cut.mat", "damaged")
    wrong = csc_array(np.eye(2))
    wrong.indices[1] = 7
    savemat(tmp_path / "index.mat", {"A": wrong, "B": np.eye(2)})
    refused("index.mat", "damaged")


def test_huge_declared_sizes_allocate_nothing(tmp_path):
    for name in "ABCE":
        (tmp_path / f"s.{name}").write_text(HEAD + "2000000000 2000000000 1\n1 1 -1\n")
    with pytest.raises(InputError, match="2,000,000,000 rows and only 1 entries"):
        Descriptor.of(**read_matrices(tmp_path))


def test_the_command(thermest, systems, tmp_path):
    system = systems.plate(8, "consistent", 0.3)
    write(tmp_path, system, "plate.{}")
    done = thermest("reduce", "plate", "-o", "small.mat", "--tolerance", 1e-4, cwd=tmp_path)
    assert "without capacity" in done.stdout
    assert systems.error(system, loadmat(tmp_path / "small.mat"), np.geomspace(1, 1e6, 50)) < 1e-4


def test_the_command_writes_nothing_when_it_fails(thermest, tmp_path):
    savemat(tmp_path / "s.mat", {"A": [[-1.0, 3], [2, -1]], "B": np.eye(2)})
    done = thermest("reduce", "s.mat", "-o", "out.npz", "--order", 2, fails=True, cwd=tmp_path)
    assert "unstable" in done.stderr
    with pytest.raises(InputError, match="also an input"):
        reduce(tmp_path / "s.mat", tmp_path / "s.mat")
    assert [path.name for path in tmp_path.iterdir()] == ["s.mat"]


@pytest.fixture
def system(systems):
    return systems.plate(3, "consistent") | {"D": np.full((3, 2), 0.5)}


def saved(folder, variables):
    savemat(folder / "s.mat", variables)
    return read_matrices(folder / "s.mat")


def renamed(system, lower):
    return {name.lower() if name in lower else name: matrix for name, matrix in system.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lower", ["ABCDE", "BC", "C", "E"])
def test_names_in_either_case(system, tmp_path, lower):
    assert_same(saved(tmp_path, renamed(system, lower)), system)
    for pattern in ("one.{}", "two_{}.mtx", "rod30{}.mtx", "plate{}.MTX", "bare{}", "{}.mtx"):
        write(tmp_path, renamed(system, lower), pattern)
        assert_same(read_matrices(tmp_path / pattern.format("e" if "E" in lower else "E")), system)
    assert_same(read_matrices(tmp_path / "rod30"), system)


@pytest.mark.parametrize("name", "ABCDE")
def test_two_names_for_one_matrix_are_refused_unless_they_agree(system, tmp_path, name):
    assert_same(saved(tmp_path, system | {name.lower(): system[name]}), system)
    with pytest.raises(InputError, match=f"both {name} and {name.lower()} could be {name}"):
        saved(tmp_path, system | {name.lower(): 2 * system[name]})
    write(tmp_path, system, "s_{}.mtx")
    write(tmp_path, {name.lower(): 2 * system[name]}, "s{}.mtx")
    with pytest.raises(InputError, match=f"also holds {name}"):
        read_matrices(tmp_path / "s")


def test_a_capacity_named_like_the_outputs_is_refused(system, tmp_path):
    with pytest.raises(InputError, match="both C and c"):
        saved(tmp_path, system | {"C": system["E"], "c": system["C"]})
    with pytest.raises(InputError, match="only if it is transposed"):
        Descriptor.of(**saved(tmp_path, renamed(system | {"C": system["C"].T}, "C")))


def test_a_workspaces_constants_are_not_matrices(system, tmp_path):
    constants = {"a": 0.1, "b": "steel", "c": 450.0, "d": 1e-3, "e": 0.9}
    assert_same(saved(tmp_path, constants | system), system)
    bare = {name: system[name] for name in "AB"}
    with pytest.warns(Notice) as notices:
        assert_same(saved(tmp_path, bare | constants | {"M": system["E"]}), bare)
    text = " ".join(str(notice.message) for notice in notices)
    assert all(f"{name} does not have the shape of {name.upper()}" in text for name in "cde")
    assert "identity; its variables are: A, B, a, b, c, d, e, M" in text
    with pytest.warns(Notice, match="d is taken as D"):
        assert_same(saved(tmp_path, renamed(system, "D")), system)


def test_structs(system, tmp_path):
    rest = {name: system[name] for name in "CDE"}
    problem = {"name": "own/plate", "A": system["A"], "b": system["B"], "aux": rest}
    assert_same(saved(tmp_path, {"Problem": problem}), system)
    assert_same(saved(tmp_path, {"sys": renamed(system, "ABCDE"), "a": 1.0}), system)
    assert_same(saved(tmp_path, system | {"small": {"A": -np.eye(2), "C": np.eye(2)}}), system)
    with pytest.raises(InputError, match="several systems, full and small"):
        saved(tmp_path, {"full": system, "small": system})
    with pytest.raises(InputError, match=r"no matrix B; its variables are: Problem\.A"):
        saved(tmp_path, {"Problem": {"A": system["A"]}})


def test_names_that_end_in_a_letter_by_chance(system, tmp_path):
    write(tmp_path, system, "plate_{}.mtx")
    (tmp_path / "plate_A.mtx").rename(tmp_path / "plate.mtx")
    write(tmp_path, {"data": np.eye(2), "grid": np.eye(2)}, "{}.mtx")
    (tmp_path / "plate.c").write_text("int main(void) {}\n")
    for source in (".", "plate", "plate.mtx"):
        assert_same(read_matrices(tmp_path / source), system)
