"""The compiled loops against NumPy, and the fallback for a machine with no compiler."""

import numpy as np
import pytest

from mevi_fenics.backends.voxel import loops
from mevi_fenics.backends.voxel.arrays import Arrays, arrays_on
from mevi_fenics.backends.voxel.tables import Table, Term

SHAPE = (9, 10, 15)


def fields(seed, count, shape=SHAPE):
    parts = np.random.default_rng(seed).standard_normal((count, *shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0]


@pytest.fixture(params=["compiled", "no compiler", "torch"])
def xp(request, monkeypatch, tmp_path):
    if request.param == "no compiler":
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setenv("CC", "no-such-compiler")
        monkeypatch.setattr(loops, "library", loops.library.__wrapped__)
    assert (loops.library() is None) == (request.param == "no compiler")
    return arrays_on("torch:cpu") if request.param == "torch" else Arrays()


@pytest.mark.parametrize("shape", [(8, 8, 8), SHAPE, (25, 12, 27), (16, 45, 50), (64, 9, 20)])
@pytest.mark.parametrize("spent", [False, True])
def test_the_transform_is_numpys(shape, spent):
    values = fields(0, 2, shape)
    given = values.copy()
    spectrum = loops.transformed(given, -1, spent)
    assert abs(spectrum - np.fft.fftn(values, axes=(1, 2, 3), norm="ortho")).max() < 1e-5
    assert np.array_equal(given, spectrum if spent else values)
    assert abs(loops.transformed(spectrum, 1, spent) - values).max() < 1e-5


@pytest.mark.parametrize("shape", [SHAPE, (7, 8, 9), (14, 8, 9), (4, 8, 9)])
def test_any_box_is_transformed_on_any_device(xp, shape):
    values = fields(1, 2, shape)
    spectrum = xp.fft(xp.put(values), False)
    assert abs(xp.get(spectrum) - np.fft.fftn(values, axes=(1, 2, 3), norm="ortho")).max() < 1e-5
    assert abs(xp.get(xp.ifft(spectrum, shape, False)) - values).max() < 1e-5


def test_a_table_and_its_adjoint_are_those_of_a_dense_matrix_at_each_voxel(xp):
    wave, other = fields(2, 2)
    terms = [Term(2, 0, wave, 2 - 1j), Term(0, 1, other.real), Term(0, 3, factor=0.5j), Term(2, 0, other, 1, True)]
    dense = np.zeros((3, 4, *SHAPE), complex)
    dense[2, 0], dense[0, 1], dense[0, 3] = (2 - 1j) * wave + other.conj(), other.real, 0.5j
    table, columns, rows = Table.of(terms, (3, 4), xp), fields(3, 4), fields(4, 3)
    columns[3] = columns[3].real

    image = table(xp.put(columns[:3]), xp.put(columns[3:].real))
    assert abs(xp.get(image) - (dense * columns).sum(1)).max() < 1e-5
    assert abs(xp.get(table.adjoint(xp.put(rows))) - (dense.conj() * rows[:, None]).sum(0)).max() < 1e-5
    assert abs(xp.get(table.plus(3)(xp.put(columns), xp.put(rows)) - image) - 3 * rows).max() < 1e-5


def test_fields_that_do_not_match_a_table_never_reach_the_loops():
    table = Table.of([Term(0, 1, fields(5, 1)[0])], (1, 2), Arrays())
    with pytest.raises(ValueError, match="2 columns"):
        table(fields(6, 1))
    with pytest.raises(ValueError, match="different boxes"):
        table(fields(6, 2, (10, 10, 15)))
