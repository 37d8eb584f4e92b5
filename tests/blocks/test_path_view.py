"""What the widget draws. tests/flowgraphs/test_examples.py opens it in a real window."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import dwchanest
from gnuradio.dwchanest._messages import paths_pdu, truth_pdu
from PyQt5 import QtWidgets

import dwchanest as dw
from support import clusters
from support.estimating import observations, small_link

LINK = small_link()
ESTIMATE = dw.Estimator(LINK).estimate(observations(LINK, 1, snr_db=10)[0])


@pytest.fixture(scope="module", autouse=True)
def application():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(
        ["", "-platform", "offscreen"]
    )


def showing(*pdus, sounding=LINK, truths=()):
    view = dwchanest.path_view(sounding)
    for message in truths:
        view._on_truth_message(message)
    for message in pdus:
        view._on_paths_message(message)
        view.widget.refresh()
        view.widget.grab()
    return view


def test_it_draws_the_paths_with_95_percent_bars_and_the_counters():
    window = showing(paths_pdu(ESTIMATE, {"frame": 1234, "skipped": 5, "snr_db": 9.96})).widget
    (plane,) = window.planes
    paths, std = ESTIMATE.paths, ESTIMATE.std
    np.testing.assert_allclose(plane.points.getData(), [paths.aod_deg, paths.aoa_deg])
    np.testing.assert_allclose(plane.bars.opts["height"], 3.92 * std.aoa_deg)
    delay_ns, level_db = window.delays.points.getData()
    np.testing.assert_allclose(delay_ns[:2], [20, 55], atol=2)
    np.testing.assert_allclose(level_db[:2], [0, -6], atol=1.5)
    assert window.counters.text().split("   ·   ") == ["frame 1,234", "skipped 5", "SNR 10.0 dB"]
    assert "POOR" not in window.verdict.text()


def test_it_says_when_no_frame_has_come_and_when_they_stop():
    assert showing().widget.verdict.text() == "No frames yet"
    window = showing(paths_pdu(ESTIMATE)).widget
    window._drawn_at -= 600
    window.refresh()
    assert window.verdict.text().startswith("No frame for 6")


def test_a_poor_fit_is_called_out():
    message = paths_pdu(dw.Estimate(**vars(ESTIMATE) | {"misfit": 50.0}))
    assert "POOR FIT" in showing(message).widget.verdict.text()


def test_junk_leaves_the_last_frame_on_show():
    view = showing(paths_pdu(ESTIMATE), pmt.intern("junk"))
    assert (view.bad_messages, len(view.widget.delays.points.data)) == (1, len(ESTIMATE.paths))


def test_a_frame_without_paths_clears_the_plots():
    silence = dw.Estimator(LINK).estimate(np.zeros(LINK.observation_shape))
    window = showing(paths_pdu(ESTIMATE), paths_pdu(silence, {"error": "it holds NaN"})).widget
    assert len(window.planes[0].points.data) == len(window.delays.points.data) == 0
    assert window.verdict.text() == "Flagged: it holds NaN"


def test_an_angle_that_one_element_cannot_see_has_no_bar():
    link = small_link(tx={"elements": 1})
    estimate = dw.Estimator(link).estimate(observations(link, 1)[0])
    bars = showing(paths_pdu(estimate), sounding=link).widget.planes[0].bars.opts
    assert not bars["width"].any()
    assert bars["height"].all()


def test_without_an_application_it_says_what_to_do_instead_of_aborting():
    code = "from gnuradio import dwchanest as d; d.path_view(d.make_sounding('paper'))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, "needs a QApplication" in result.stderr) == (1, True)


def test_a_warning_stays_long_enough_to_be_read_and_then_goes():
    warned = dw.Estimate(**vars(ESTIMATE) | {"warnings": ("chain 2 is dead", "<b>")})
    view = showing(paths_pdu(warned, {"frame": 7}), paths_pdu(ESTIMATE, {"frame": 8}))
    label = view.widget.warnings
    assert (label.isHidden(), label.text()) == (False, "Frame 7: chain 2 is dead\nFrame 7: <b>")
    view.widget._warned_at -= 600
    view._keep(paths_pdu(dw.Estimate(**vars(ESTIMATE) | {"warnings": ()})))
    view.widget.refresh()
    assert label.isHidden()


def test_a_perfect_fit_in_strong_noise_is_called_good_and_no_share_is_given():
    estimate = dw.Estimator(LINK).estimate(observations(LINK, 1, snr_db=0)[0])
    verdict = showing(paths_pdu(estimate)).widget.verdict.text()
    assert estimate.explained < 0.6 and "good fit" in verdict and "%" not in verdict


def test_a_frame_is_set_beside_the_truth_of_its_own_time():
    stronger = replace(ESTIMATE.paths, gain=ESTIMATE.paths.gain / 0.9)
    other, length = dw.Paths(5, 5, 0, 1), LINK.frame_len
    truths = [truth_pdu(paths, n * length + 9) for n, paths in enumerate([other, stronger, other])]
    window = showing(paths_pdu(ESTIMATE, {"sample": length}), truths=truths).widget
    assert ", NMSE -20.0 dB" in window.verdict.text()
    np.testing.assert_allclose(window.planes[0].truth.getData()[0], stronger.aod_deg)
    errors = window.errors.angles["aoa_deg"]
    np.testing.assert_allclose(errors.points.getData()[1], 0, atol=1e-9)
    np.testing.assert_allclose(errors.bars.opts["height"], 3.92 * ESTIMATE.std.aoa_deg)


def test_a_frame_older_than_every_truth_gets_none():
    truths = [truth_pdu(ESTIMATE.paths, 5 * LINK.frame_len)]
    window = showing(paths_pdu(ESTIMATE, {"sample": 0}), truths=truths).widget
    assert ", NMSE" not in window.verdict.text()


def test_clusters_are_drawn_and_count_in_the_nmse():
    truth, _, estimate = clusters.estimated()
    pdu, truths = paths_pdu(estimate, {"sample": 0}), [truth_pdu(truth, 0)]
    window = showing(pdu, sounding=estimate.sounding, truths=truths).widget
    x, y = np.reshape(window.planes[0].clusters.getData(), (2, len(estimate.clusters), -1))
    np.testing.assert_allclose(np.nanmax(x, axis=1) - x[:, 8], estimate.clusters.aod_spread_deg)
    np.testing.assert_allclose(y[:, 0], estimate.clusters.aoa_deg)
    nmse_db = dw.nmse_db(estimate.channel(), truth.channel(estimate.sounding))
    assert f"clusters, good fit: only noise is left, NMSE {nmse_db:.1f} dB" in window.verdict.text()
