import numpy as np
import pytest
from scipy.io import savemat

import dwchanest as dw
from dwchanest.files.codebooks import phase_table
from support.saved_as import ANY_TABLE, resave

BOOK = np.exp(1j * np.arange(12).reshape(4, 3))


@pytest.mark.parametrize("way", ANY_TABLE)
@pytest.mark.parametrize("name", ["codebook.csv", "weights.csv"])
def test_codebooks_read_however_they_are_saved(samples, tmp_path, name, way):
    changed = resave(samples / name, tmp_path, ANY_TABLE[way])
    assert np.array_equal(dw.read_codebook(changed), dw.read_codebook(samples / name))


@pytest.mark.parametrize("stored", [BOOK, BOOK.T])
def test_the_element_count_tells_which_way_round_a_matrix_is(tmp_path, stored):
    np.save(tmp_path / "b.npy", stored)
    savemat(tmp_path / "b.mat", {"W": stored})
    for name in ("b.npy", "b.mat"):
        assert np.array_equal(dw.read_codebook(tmp_path / name, elements=4), BOOK)


def test_a_square_matrix_gets_a_question(tmp_path):
    np.save(tmp_path / "b.npy", BOOK[:3])
    with pytest.raises(ValueError, match="is a row a beam or an element"):
        dw.read_codebook(tmp_path / "b.npy", elements=3)
    assert np.array_equal(dw.read_codebook(tmp_path / "b.npy", rows="elements"), BOOK[:3])
    assert np.array_equal(dw.read_codebook(tmp_path / "b.npy", rows="beams"), BOOK[:3].T)


def test_bare_phases_get_a_question(typed):
    path = typed("b.csv", "beam,e1,e2,e3,e4\n7,0,90,180,270\n")
    with pytest.raises(ValueError, match="are those phases"):
        dw.read_codebook(path)
    beams = dw.read_codebook(path, values="phase_deg")
    assert beams[:, 0] == pytest.approx(np.array([1, 1j, -1, -1j]) / 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("phase_deg_0,phase_deg_2\n0,0\n", "skip or repeat"),
        ("phase_deg_0,phase_deg_1,phase_dge_2\n0,0,0\n", "did you mean 'phase_deg_N'"),
        ("phase_deg_0,phase_deg_1\n0,0\n", "2 elements but the array has 3"),
        ("0,1,2\n1,1j,1\n", "is this row a header"),
    ],
)
def test_a_doubtful_codebook_is_refused(typed, text, cause):
    with pytest.raises(ValueError, match=cause):
        dw.read_codebook(typed("b.csv", text), elements=3)


@pytest.mark.parametrize("beams", [BOOK / 2, BOOK * [1, 0.5, 0], np.eye(4, 2) + 0j])
def test_a_table_of_phases_reads_back_with_any_amplitudes(typed, beams):
    assert dw.read_codebook(typed("b.csv", phase_table(beams))) == pytest.approx(beams, abs=1e-7)
