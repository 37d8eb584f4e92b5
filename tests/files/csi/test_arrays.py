import sys
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

import dwchanest as dw
from support.measured import SPACING_M, WIFI_HZ, channel, matrices_of

H = channel(WIFI_HZ, frames=5)
ARRAYS = dict(tx=f"ula:2:{SPACING_M}", rx="ula:3:28mm")


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


def assert_read(csi, expected=H):
    assert np.array_equal(matrices_of(csi), expected)
    assert np.allclose(csi.frequencies_hz, WIFI_HZ, rtol=1e-14)
    assert np.allclose(csi.sounding.rx.positions_m[:, 1], -SPACING_M * np.arange(3))


def write_v73(h5py, path, fill):
    """As MATLAB does: a text header, reversed axes, and records of real and imag."""

    def put(group, name, value):
        value = np.atleast_2d(value).T
        if value.dtype.kind == "c":
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        return group.create_dataset(name, data=value)

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, put)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_file_that_states_everything_needs_no_arguments(tmp_path, save):
    ends = {
        f"{end}_positions_m": dw.Array.linear(n, SPACING_M).positions_m
        for end, n in (("tx", 2), ("rx", 3))
    }
    stated = dict(axes="tx,rx,carrier,frame", freq_ghz=WIFI_HZ / 1e9, times_s=np.arange(5.0))
    save(tmp_path / "a.npz", H=H.T, other=H[0], **stated, **ends)
    csi = dw.read_csi(tmp_path / "a.npz")
    assert_read(csi)
    assert csi.times_s.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "given",
    [
        dict(frequencies_hz=WIFI_HZ),
        dict(frequencies_hz="f.csv"),
        dict(frequencies_hz="f.npy:GHz"),
        dict(frequencies_hz=WIFI_HZ - 5.32e9, carrier_hz=5.32e9),
        dict(carrier_hz=5.32e9, spacing_hz=312.5e3, subcarriers="-28:-1,1:28"),
    ],
)
def test_frequencies_may_be_given_in_several_ways(tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.asfortranarray(H))
    np.save("f.npy", WIFI_HZ / 1e9)
    np.savetxt("f.csv", WIFI_HZ / 1e6, "%.4f", header="Frequency (MHz)", comments="")
    assert_read(dw.read_csi("h.npy", **given, **ARRAYS))


@pytest.mark.parametrize(
    ("given", "mhz"),
    [
        (dict(frequencies_hz="4e9:1e9"), [4000, 3000, 2000, 1000]),
        (dict(carrier_hz=1e9, spacing_hz=1e6), [998, 999, 1000, 1001]),
        (dict(carrier_hz=1e9, spacing_hz=1e6, subcarriers="fft"), [1000, 1001, 998, 999]),
    ],
)
def test_a_range_or_a_spacing_takes_its_count_from_the_data(tmp_path, given, mhz):
    np.save(tmp_path / "h.npy", np.ones(4, complex))
    assert np.allclose(dw.read_csi(tmp_path / "h.npy", **given).frequencies_hz / 1e6, mhz)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_structs_and_struct_arrays_are_read(tmp_path, compressed):
    packets = np.array([[(frame, 1.0) for frame in H]], [("csi", object), ("rssi", object)])
    content = {"run": {"data": {"H": H}, "f": WIFI_HZ, "note": "hall"}, "packets": packets}
    savemat(tmp_path / "a.mat", content, do_compression=compressed)
    assert_read(dw.read_csi(tmp_path / "a.mat", variable="run.data.H", **ARRAYS))
    assert_read(dw.read_csi(tmp_path / "a.mat", variable="csi", frequencies_hz="run.f", **ARRAYS))


def test_matlabs_own_axes_of_length_one_need_no_names(tmp_path):
    savemat(tmp_path / "a.mat", {"H": H[0, :, 0, 0], "f": WIFI_HZ})
    for axes in (None, "carrier", "frame,carrier,rx,tx"):
        assert np.array_equal(
            dw.read_csi(tmp_path / "a.mat", axes=axes).frames[0].ravel(), H[0, :, 0, 0]
        )


def test_matlab_v73_has_the_shapes_that_matlab_shows(tmp_path, h5py):
    def fill(file, put):
        run, hidden = file.create_group("run"), file.create_group("#refs#")
        put(run, "H", H)
        put(run, "f", WIFI_HZ)
        axes = put(run, "axes", np.array([*map(ord, "frame,carrier,rx,tx")], np.uint16))
        axes.attrs["MATLAB_class"] = np.bytes_("char")
        cells = [[put(hidden, str(n), frame).ref] for n, frame in enumerate(H)]
        file.create_dataset("cells", data=cells, dtype=h5py.ref_dtype)

    path = write_v73(h5py, tmp_path / "a.mat", fill)
    assert_read(dw.read_csi(path, **ARRAYS))
    assert_read(dw.read_csi(path, variable="cells", frequencies_hz="run.f", **ARRAYS))


def test_hdf5_groups_attributes_and_labels_are_read(tmp_path, h5py):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(carrier_hz=5.32e9, spacing_hz=312.5e3)
        data = file.create_dataset("day/run/iq", data=np.stack([H.real, H.imag]))
        file["day/run/loop"] = file["day"]
        for axis, label in zip(
            data.dims, ["part", "packet", "subcarrier", "rx", "tx"], strict=True
        ):
            axis.label = label
    assert_read(dw.read_csi(tmp_path / "a.h5", variable="iq", subcarriers="-28:-1,1:28", **ARRAYS))


@pytest.mark.parametrize("kind", ["npy", "npz", "compressed.npz", "h5"])
def test_a_large_file_is_not_read_whole(tmp_path, kind):
    path, large = tmp_path / f"large.{kind}", np.ones((100_000, 56), np.complex64)
    large[-1] = 2j
    if kind == "h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file["H"] = large
    else:
        {"npy": np.save, "npz": np.savez}.get(kind, np.savez_compressed)(path, large)
    read = dw.read_csi
    tracemalloc.start()
    last = read(path, axes="frame,carrier", frequencies_hz=WIFI_HZ).frames[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (last == 2j).all()
    assert peak < large.nbytes / 10


def test_two_axes_of_one_length_are_never_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", H=H[:3], f=WIFI_HZ)
    with pytest.raises(ValueError, match=r"(?s)2 axes of H have length 3.*axes="):
        dw.read_csi(tmp_path / "a.npz", **ARRAYS)


def test_one_message_lists_the_variables_and_all_that_is_missing(tmp_path):
    np.savez(tmp_path / "a.npz", first=H[..., 0], second=H[0])
    with pytest.raises(ValueError, match="several variables") as caught:
        dw.read_csi(tmp_path / "a.npz")
    for part in ("first   (5, 56, 3) complex128", "second", "variable='first'", "frequencies_hz="):
        assert part in str(caught.value)
    assert "axes='frame,carrier,rx', rx='ula:3:0.5wl'" in str(caught.value)


def test_a_layout_is_reused_and_arguments_come_first(tmp_path, root):
    sample = root / "tests/samples/v1.1/csi-layout.toml"
    csi = dw.read_csi(sample)
    assert_read(csi, channel(WIFI_HZ, frames=2).astype(np.complex64))
    np.savez(tmp_path / "b.npz", run=H)
    assert_read(dw.read_csi(tmp_path / "b.npz", layout=sample, variable="run"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dict(variable="h"), "unknown variable 'h'"),
        (dict(rx="line:3"), "give an Array, ula:ELEMENTS"),
        (dict(rx="ula:4"), "no axis of H has length 4"),
        (dict(axes="frame,carrier"), "axes has 2 names, but H has 4"),
        (dict(parameter="S21"), "parameter does not apply"),
        (dict(carrier_hz=5.32e9), "radio frequencies already"),
        (dict(spacing_hz=1e6), "carrier_hz and spacing_hz together"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, given, message):
    np.savez(tmp_path / "a.npz", H=H, f=WIFI_HZ)
    with pytest.raises(ValueError, match=f"a.npz: .*{message}"):
        dw.read_csi(tmp_path / "a.npz", **ARRAYS | given)


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_damage_gives_an_error_that_names_the_file(tmp_path, kind):
    path, rng = tmp_path / f"a.{kind}", np.random.default_rng(0)
    small = {"H": H[0, :4, 0, 0], "f": WIFI_HZ[:4]}
    np.savez(path, **small) if kind == "npz" else savemat(path, {"run": small})
    whole, refused = path.read_bytes(), 0
    for place in rng.integers(0, len(whole), 150):
        path.write_bytes(whole[:place] + bytes([rng.integers(32)]) + whole[place + 1 :])
        try:
            list(dw.read_csi(path).frames)
        except ValueError as error:
            refused += 1
            assert str(path) in str(error)
    assert refused > 10


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.h5").write_bytes(b"\x89HDF")
    with pytest.raises(ImportError, match="pip install h5py"):
        dw.read_csi(tmp_path / "a.h5")
