import contextlib

import numpy as np
import pmt
import pytest
from gnuradio.dwchanest import _messages as messages
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.files.records import record
from dwchanest.model.paths import Deviations
from support.estimating import PATHS, observations, small_link

LINK = small_link()


def typed_pdu(gains=(1, 0.5j), **changes):
    meta = {"aod_deg": [1.0, 2.0], "aoa_deg": [3, 4], "delay_s": np.array([0, 1e-9])} | changes
    meta = {key: value for key, value in meta.items() if value is not None}
    return pmt.cons(pmt.to_pmt(meta), pmt.init_c32vector(len(gains), gains))


def test_an_estimate_survives_the_wire_format_of_gnu_radio():
    tracker = dw.Tracker(LINK)
    estimate = [tracker.update(y) for y in observations(LINK, 2)][-1]
    info = {"frame": np.int64(3), "rx_time": (2**40, 0.5), "snr_db": np.float32(2), "no": None}
    message = pmt.deserialize_str(pmt.serialize_str(messages.paths_pdu(estimate, info)))
    assert pmt.is_pdu(message)
    assert pmt.is_uint64(pmt.tuple_ref(messages.entries_of(pmt.car(message))["rx_time"], 0))
    back, back_info = messages.estimate_from_pdu(message, LINK)
    assert back_info == {"frame": 3, "rx_time": (2**40, 0.5), "snr_db": 2.0}
    got, wanted = record(back), record(estimate)
    for mine, theirs in zip(got["paths"], wanted["paths"], strict=True):
        assert mine.pop("gain") == pytest.approx(theirs.pop("gain"), rel=1e-6)
    # The spreads follow from the gains, which travel in single precision.
    for name in ("k_factor_db", "delay_spread_s", "aod_spread_deg", "aoa_spread_deg"):
        assert got.pop(name) == pytest.approx(wanted.pop(name), rel=1e-5, abs=0)
    assert got == wanted


def test_paths_can_be_typed_with_the_stock_converter():
    assert messages.paths_from_pdu(typed_pdu()) == dw.Paths([1, 2], [3, 4], [0, 1e-9], [1, 0.5j])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (pmt.PMT_NIL, "not a PDU"),
        (pmt.cons(pmt.from_long(1), pmt.init_c32vector(0, [])), "not a dictionary"),
        (typed_pdu(delay_s=None), "no delay_s"),
        (typed_pdu(gains=[1]), "one value a path"),
        (typed_pdu(aoa_deg="left"), "not numbers"),
        (typed_pdu(delay_s=5.0), "nanoseconds"),
        (typed_pdu(error="NaN"), "could not be estimated"),
    ],
)
def test_a_malformed_pdu_is_refused_with_its_cause(message, cause):
    with pytest.raises(ValueError, match=cause):
        messages.paths_from_pdu(message)


def test_beams_keep_their_shapes():
    precoder, digital = PATHS.channel(LINK, [0])[0, :, :3], np.arange(8.0).reshape(2, 1, 4)
    values = messages.beams_from_message(messages.beams_message(precoder, digital=digital, frame=2))
    assert set(values) == {"precoder", "digital", "frame"}
    np.testing.assert_array_equal(values["precoder"], precoder)
    np.testing.assert_array_equal(values["digital"], digital)


@pytest.mark.parametrize("shape", [{}, {"combiner_shape": [3, 2]}, {"combiner_shape": "wide"}])
def test_beams_without_their_shape_are_refused(shape):
    with pytest.raises(ValueError, match="combiner_shape"):
        messages.beams_from_message(pmt.to_pmt({"combiner": np.ones(4, complex)} | shape))


def test_warnings_are_text_to_stock_readers_and_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(messages, "MAX_WARNING_SYMBOLS", 2)
    monkeypatch.setattr(messages, "_warning_symbols", set())
    fields = vars(dw.Estimator(LINK).estimate(observations(LINK, 1)[0]))
    symbols = []
    for texts in [(), *((f"a lobe at {-1.5 * n}°", "no signal") for n in range(1, 4))]:
        message = messages.paths_pdu(dw.Estimate(**fields | {"warnings": texts}))
        message = pmt.deserialize_str(pmt.serialize_str(message))
        symbols.append(pmt.to_python(pmt.car(message))["warnings"][:1])
        back, info = messages.estimate_from_pdu(message, LINK)
        assert (back.warnings, info) == (texts, {})
    assert symbols == [[], ["a lobe at -1.5°"], ["a lobe at #°"], ["a lobe at #°"]]


KEYS = st.sampled_from(
    [
        *("aod_deg", "aoa_std_deg", "ids", "misfit", "capped", "precoder_shape", "warnings"),
        *("tx_range_m", "cross_curvature_per_m"),
    ]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.floats() | st.just("x"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS | st.just(1), inner),
    max_leaves=4,
)


@settings(max_examples=150)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_readers_answer_any_message_with_a_value_or_a_value_error(changes):
    with contextlib.suppress(ValueError):
        record(*messages.estimate_from_pdu(typed_pdu(**changes), LINK))
    with contextlib.suppress(ValueError):
        messages.beams_from_message(pmt.to_pmt({"precoder": np.ones(4)} | changes))


def test_a_message_rebuilds_the_channel_of_curved_waves_and_plane_ones_add_no_keys():
    paths = dw.Paths(
        [10, -30],
        [20, 5],
        1e-9,
        [1, 0.5j],
        0,
        0,
        [70, 0],
        [0.3, np.inf],
        [-0.4, np.inf],
        [[[-3, 1], [0.5, 3]], np.zeros((2, 2))],
    )
    std = Deviations(*np.arange(18.0).reshape(9, 2))
    estimate = dw.Estimate(sounding=LINK, paths=paths, std=std, noise_var=1, explained=1)
    message = messages.paths_pdu(estimate)
    back, info = messages.estimate_from_pdu(message, LINK)
    assert back.paths == paths == messages.paths_from_pdu(message)
    np.testing.assert_equal(vars(back.std), vars(std))
    assert info == {}
    plane = messages.paths_pdu(dw.Estimate(**vars(estimate) | {"paths": PATHS[:2]}))
    assert not [key for key in messages.entries_of(pmt.car(plane)) if key.endswith("_m")]
