import numpy as np
import pytest

import dwchanest as dw
from support.measured import WIFI_HZ, channel, matrices_of, two_port, write_touchstone

pytest.importorskip("skrf")
HZ = WIFI_HZ[::4]


@pytest.fixture
def scan(tmp_path):
    """Twelve positions, 28 mm apart."""
    H = channel(HZ, rx=12, tx=1)
    for n in range(12):
        write_touchstone(tmp_path / f"p{n}.s2p", HZ, two_port(H[0, :, n, 0]))
    return tmp_path, H


def test_a_two_port_gives_s21_unless_told_otherwise(tmp_path):
    path = write_touchstone(tmp_path / "a.S2P", HZ, two_port(np.full(len(HZ), 2j)))
    assert (dw.read_csi(path).frames[0] == 2j).all()
    assert (dw.read_csi(path, parameter="s12").frames[0] == 0.2).all()
    assert np.allclose(dw.read_csi(path).frequencies_hz, HZ, rtol=1e-14)


def test_ports_make_an_array(tmp_path):
    s = channel(HZ, rx=4, tx=4, noise=1)[0]
    path = write_touchstone(tmp_path / "a.s4p", HZ, s)
    with pytest.raises(ValueError, match="parameter='S21,S31,S41'"):
        dw.read_csi(path)
    csi = dw.read_csi(path, parameter="S41,S42,S31,S32", tx="ula:2", rx="ula:2")
    assert np.array_equal(matrices_of(csi)[0], s[:, [3, 2], :2])


def test_segments_may_share_an_end(tmp_path):
    hz = np.array([1e9, 2e9, 2e9, 2.5e9])
    path = write_touchstone(tmp_path / "a.s2p", hz, two_port(np.arange(1, 5)))
    assert dw.read_csi(path).frames[0].ravel().tolist() == [1, 2, 4]


def test_a_falling_or_cut_off_two_port_is_refused(tmp_path):
    path = write_touchstone(tmp_path / "a.s2p", HZ[::-1], two_port(np.ones(len(HZ))))
    with pytest.raises(ValueError, match="frequencies fall"):
        dw.read_csi(path)
    path.write_text(write_touchstone(path, HZ, two_port(np.ones(len(HZ)))).read_text()[:-30])
    with pytest.raises(ValueError, match="cut off"):
        dw.read_csi(path)


def test_a_scan_follows_its_table(scan):
    folder, H = scan
    order = [0, 5, 2, 11, 7, 1, 3, 4, 6, 8, 9, 10]
    rows = [f"p{n}.s2p;{-28 * n};100" for n in order]
    (folder / "scan.csv").write_text("\n".join(["File;y (mm);z (mm)", *rows]))
    csi = dw.read_csi(folder)
    assert np.array_equal(matrices_of(csi), H[:, :, order])
    paths = dw.Estimator(csi.sounding).estimate(csi.frames[0]).paths
    assert np.allclose(np.sin(np.radians(paths.aoa_deg)), [-0.6, 0.2], atol=1e-3)


def test_a_scan_may_move_both_ends_and_repeat(scan):
    folder, H = scan
    rows = [f"p{n},{n % 2 * 0.03},{n // 2 % 3 * 0.03}" for n in range(12)]
    (folder / "positions.csv").write_text("\n".join(["file,tx_y_m,rx_y_m", *rows]))
    expected = H[0, :, :, 0].reshape(-1, 2, 3, 2).swapaxes(0, 1)
    assert np.array_equal(matrices_of(dw.read_csi(folder)), expected)


def test_without_file_names_the_order_is_that_of_the_numbers_in_them(scan):
    folder, H = scan
    (folder / "positions.csv").write_text("y_mm\n" + "\n".join(str(-28 * n) for n in range(12)))
    for given in ({}, dict(rx="ula:12:28mm")):
        with pytest.warns(UserWarning, match="p0.s2p to p11.s2p"):
            assert np.array_equal(matrices_of(dw.read_csi(folder, **given)), H)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "needs one table"),
        ("y_m,z_m\n0,0\n0.1,0", "2 positions for 12"),
        ("file,y_m\np0.s2p,0\np99.s2p,0.1", "line 3: there is no file"),
        ("file,y_m\np0.s2p,0\np0.s2p,0.1", "listed twice"),
        ("file,y_m\np0,0\np1,0.1\np2,0.1", "give each the same number"),
        ("file,y_m\np0,0\nother,0.1", "other.s2p: its frequencies differ"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no position for")
def test_a_scan_that_does_not_fit_its_table_is_refused(scan, table, message):
    folder, _ = scan
    if table is not None:
        (folder / "positions.csv").write_text(table)
    if "other" in message:
        write_touchstone(folder / "other.s2p", HZ + 1e3, two_port(np.ones(len(HZ))))
    with pytest.raises(ValueError, match=message):
        dw.read_csi(folder)
