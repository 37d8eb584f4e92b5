import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from dwchanest.files.matrices import read_matrix

MATRIX = np.arange(6).reshape(2, 3) * (1 + 2j)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("matrix", [MATRIX, np.float32([[1.5]]), np.int8([[1, -2, 3]])])
def test_a_mat_file_gives_its_only_matrix_among_other_things(tmp_path, matrix, compress):
    contents = {"note": "words", "Beams": matrix, "set_up": {"gain": 3}}
    savemat(tmp_path / "m.mat", contents, do_compression=compress)
    assert np.array_equal(read_matrix(tmp_path / "m.mat"), matrix)
    assert np.array_equal(read_matrix(tmp_path / "m.mat", "beams"), matrix)


def test_several_variables_get_a_question(tmp_path):
    np.savez_compressed(tmp_path / "m.npz", tx_beams=MATRIX, rx=-MATRIX)
    assert np.array_equal(read_matrix(tmp_path / "m.npz", "rx"), -MATRIX)
    with pytest.raises(ValueError, match="tx_beams, rx; say which"):
        read_matrix(tmp_path / "m.npz")
    with pytest.raises(ValueError, match="did you mean 'tx_beams'"):
        read_matrix(tmp_path / "m.npz", "txbeams")


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(("name", "save"), [("m.npy", np.save), ("m.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.array([MakesAFile(tmp_path / "unpickled")]))
    with pytest.raises(ValueError, match="never loaded"):
        read_matrix(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, dict(descr="<c16", fortran_order=False, shape=shape))
    return file.getvalue()


def npz_of(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("m.npy", data)
    return file.getvalue()


def mat_of(shape, number_type, claimed_bytes, zeros):
    body = struct.pack("<IIII IIii HH4s", 6, 8, 6, 0, 5, 8, *shape, 1, 1, b"m")
    body += struct.pack("<II", number_type, claimed_bytes) + bytes(zeros)
    packed = zlib.compress(struct.pack("<II", 14, len(body)) + body, 1)
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("m.npy", lambda: npy_header((10**6, 10**6)), "beyond the limit"),
        ("m.npy", lambda: npy_header((4000, 4000)), "too short"),
        ("m.npz", lambda: npz_of(npy_header((10**6, 10**6))), "beyond the limit"),
        ("m.npz", lambda: npz_of(b"\x93NUMPY\2\0\xff\xff\xff\x7f" + bytes(2**25)), "header"),
        ("m.mat", lambda: mat_of((10**5, 10**5), 9, 8, 8), "beyond the limit"),
        ("m.mat", lambda: mat_of((2, 2), 9, 2**25, 2**25), "damaged"),
        ("m.mat", lambda: mat_of((1, 1), 200, 8, 8), "damaged"),
        ("m.mat", lambda: b"MATLAB 7.3".ljust(124) + b"\0\2IM", "save it with -v7"),
    ],
)
def test_a_lying_or_compressed_giant_is_refused_before_allocating(tmp_path, name, make, cause):
    (tmp_path / name).write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read_matrix(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
