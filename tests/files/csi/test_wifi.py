import numpy as np
import pytest

import dwchanest as dw
from support.measured import atheros_record, intel_record, matrices_of

pytest.importorskip("csiread")
ARRAYS = dict(tx="ula:2", rx="ula:3")


def whole_numbers(*shape, most=100):
    return np.random.default_rng(0).integers(-most, most, (*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("antennas", [(1, 2, 0), (2, 0)])
@pytest.mark.parametrize("wide", [False, True])
def test_intel_frames_are_by_antenna_unmixed_and_in_units_of_the_noise(tmp_path, antennas, wide):
    raw = whole_numbers(30, len(antennas), 2)
    (tmp_path / "a.dat").write_bytes(b"\0\3\xc1ab" + intel_record(raw, antennas, wide=wide))
    csi = dw.read_csi(tmp_path / "a.dat", carrier_hz=5.3e9, tx="ula:2", rx=f"ula:{len(antennas)}")
    # As the tool's get_scaled_csi.m and remove_sm.m have it.
    scale = (10**3 + 10**3.3) * 10 ** (-(44 + 40) / 10) / (np.sum(abs(raw) ** 2) / 30)
    noise = 10**-9 + scale * raw[0].size
    mapping = np.array([[1, 1j], [1j, 1]] if wide else [[1, 1], [1, -1]]) / np.sqrt(2)
    expected = raw[:, np.argsort(antennas)] @ mapping.conj().T * np.sqrt(2 * scale / noise)
    assert np.allclose(matrices_of(csi)[0], expected)
    groups = np.r_[-58:59:4] if wide else np.r_[-28:-1:2, -1:28:2, 28]
    assert np.allclose(csi.frequencies_hz, 5.3e9 + groups * 312.5e3, rtol=1e-14)


@pytest.mark.parametrize(("order", "mark"), [("<", b""), (">", b""), (">", b"\xff"), ("<", b"\0")])
@pytest.mark.parametrize("tones", [np.r_[-28:0, 1:29], np.r_[-58:-1, 2:59]])
def test_atheros_frames_have_the_tools_antenna_order(tmp_path, order, mark, tones):
    H = whole_numbers(2, len(tones), 3, 2, most=512)
    records = [atheros_record(H[0], order, 2**32 - 1000), atheros_record(H[1], order, 1500)]
    (tmp_path / "log").write_bytes(mark + b"".join(records))
    csi = dw.read_csi(tmp_path / "log", **ARRAYS)
    assert np.array_equal(matrices_of(csi), H)
    assert np.allclose(csi.frequencies_hz, 2437e6 + tones * 312.5e3, rtol=1e-14)
    assert np.allclose(csi.times_s, [0, 2.5e-3])


def test_other_modes_damage_and_a_cut_are_counted(tmp_path):
    good, single = (intel_record(whole_numbers(30, 3, n), (0, 1, 2)) for n in (2, 1))
    miswired = intel_record(whole_numbers(30, 3, 2), (0, 3, 2))
    (tmp_path / "a.dat").write_bytes(single + good + miswired + good + good[:100])
    with pytest.warns(UserWarning) as caught:
        assert len(dw.read_csi(tmp_path / "a.dat", carrier_hz=5.3e9, **ARRAYS).frames) == 2
    said = " ".join(str(warning.message) for warning in caught)
    for part in ("1 with 3 receive antennas, 1 stream", "1 damaged", "last 100 bytes"):
        assert part in said


def test_a_capture_says_what_it_lacks(tmp_path):
    (tmp_path / "a.dat").write_bytes(intel_record(whole_numbers(30, 3, 1), (0, 1, 2)))
    with pytest.raises(ValueError, match=r"(?s)1 packet of an Intel.*carrier_hz=.*rx='ula:3"):
        dw.read_csi(tmp_path / "a.dat")


def test_samples_are_not_taken_for_a_capture(tmp_path):
    np.random.default_rng(0).normal(size=10**6).astype("f4").tofile(tmp_path / "iq.dat")
    with pytest.raises(ValueError, match="no known kind"):
        dw.read_csi(tmp_path / "iq.dat")


def test_a_real_atheros_cards_gain_control_acts_on_whole_antennas(measured):
    power = np.mean(abs(matrices_of(dw.read_csi(measured / "atheros.dat", **ARRAYS))) ** 2, axis=1)
    levels_db = 10 * np.log10(power)
    assert levels_db.std(axis=0).min() > 1
    assert (levels_db[..., 0] - levels_db[..., 1]).std(axis=0).max() < 0.3


def test_a_real_intel_cards_antennas_follow_its_rssi(measured):
    csi = dw.read_csi(measured / "intel5300.dat", carrier_hz=2.437e9, **ARRAYS)
    levels_db = 10 * np.log10(np.mean(abs(csi.frames[0]) ** 2, axis=(0, 2)))
    assert np.allclose(levels_db - levels_db[0], np.array([31, 40, 35]) - 31, atol=1)
