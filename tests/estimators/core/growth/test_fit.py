from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.growth.fit import Fit
from dwchanest.estimators.core.growth.path_steps import start_model
from dwchanest.model.hardware import Fault, Part, Stage
from dwchanest.model.types import SPEED_OF_LIGHT_M_S
from support.hardware import make_link
from support.links import noise

S = make_link(5, 4, (2, 3), symbols=6, pilots=7)
SCENE = dw.Paths([-30, 20], [40, -10], [2e-9, 9e-9], [1, 0.6j])


@pytest.mark.parametrize("mixing", [False, True])
def test_the_normal_equations_are_those_of_a_direct_formula(mixing):
    rng, ideal = np.random.default_rng(0), Coherent(S).growth.ideal
    s, parts = ideal.sounding, []
    for stage, count in [*ideal.stages.items(), (None, 1)]:
        shape = (1, 1) if stage in (Stage.TX_ELEMENT, Stage.RX_ELEMENT) else (6, 7)
        common = dict(
            fault=Fault.GAINS, stage=stage, channels=tuple(range(count)), variance=1, cost=1
        )
        parts.append(
            Part(basis=noise(rng, 2, *shape), weights=rng.normal(0, 0.2, (count, 2)), **common)
        )
        if mixing and shape[0] > 1 and stage:
            parts.append(Part(basis=None, weights=rng.normal(0, 0.2, (count, 2 * count)), **common))
    y = noise(rng, *s.observation_shape)
    model = start_model(ideal, y, ideal.layout.from_paths(SCENE))
    fit = Fit(ideal, y, replace(model, parts=tuple(parts)), 1e-3)

    def frame(parts):
        signal = s.pilots
        paths = replace(SCENE, gain=fit.model.gains)
        channel = paths.channel(s, s.pilot_carriers)
        links = {
            Stage.TX_CHAIN: lambda x: x,
            Stage.TX_ELEMENT: lambda x: s.precoder @ x,
            Stage.RX_ELEMENT: lambda x: np.einsum("kmn,pnk->pmk", channel, x),
            Stage.RX_CHAIN: lambda x: s.combiner.swapaxes(1, 2) @ x,
            None: lambda x: x,
        }
        for stage, link in links.items():
            signal = link(signal)
            for part in reversed([part for part in parts if part.stage is stage]):
                if part.basis is None:
                    signal = signal + (part.weights[:, ::2] + 1j * part.weights[:, 1::2]) @ signal
                else:
                    signal = signal * np.exp(np.einsum("cn,npk->pck", part.weights, part.basis))
        return (ideal.whitener @ signal).ravel()

    columns = []
    for index, part in enumerate(parts):
        for step in 1e-6 * np.eye(part.weights.size).reshape(-1, *part.weights.shape):
            moved = [
                *parts[:index],
                replace(part, weights=part.weights + step),
                *parts[index + 1 :],
            ]
            columns.append((frame(moved) - frame(parts)) / 1e-6)
    columns, count = np.array(columns), len(columns)
    curvature, slope = fit.normal_equations
    np.testing.assert_allclose(fit.signal.ravel(), frame(parts), atol=1e-4 * abs(fit.signal).max())
    expected = (columns.conj() @ columns.T).real
    np.testing.assert_allclose(curvature[-count:, -count:], expected, atol=1e-3 * expected.max())
    expected = (columns.conj() @ fit.residual.ravel()).real
    np.testing.assert_allclose(slope[-count:], expected, atol=1e-3 * abs(expected).max())


def exact_line_of_sight(s, range_m):
    """The frame of two facing lines, from the length of every ray between their elements."""
    tx, rx = (a.positions_m[:, 1] - a.positions_m[:, 1].mean() for a in (s.tx, s.rx))
    length_m = np.hypot(range_m, 0.2 * range_m + rx[:, None] + tx)
    frequency_hz = s.carrier_hz + s.offsets_hz(s.pilot_carriers)[:, None, None]
    channel = np.exp(-2j * np.pi * frequency_hz * (length_m - range_m) / SPEED_OF_LIGHT_M_S)
    sent = np.einsum("kmn,pnk->pmk", channel, s.precoder @ s.pilots)
    return s.combiner.swapaxes(1, 2) @ sent, channel


@pytest.mark.parametrize("range_m", [0.6, 4.0])
def test_a_near_source_is_one_path_with_its_range(range_m):
    s = make_link(32, 16, (1, 4), symbols=32, pilots=16)
    y, channel = exact_line_of_sight(s, range_m)
    y = y + dw.simulate(s, dw.Paths(), noise_var=0.01, seed=0)
    estimate = dw.Estimator(s).estimate(y)
    assert (len(estimate.paths), estimate.warnings) == (1, ())
    for end in ("tx_range_m", "rx_range_m"):
        found, std = getattr(estimate.paths, end)[0], getattr(estimate.std, end)[0]
        assert abs(found - np.hypot(1, 0.2) * range_m) < 3 * std < range_m
    assert dw.nmse_db(estimate.channel(s.pilot_carriers), channel) < -40


def test_a_plane_wave_has_an_infinite_range():
    s = dw.Sounding.preset("room")
    estimate = dw.Estimator(s).estimate(dw.simulate(s, SCENE, snr_db=20, seed=0))
    assert np.isinf([estimate.paths.tx_range_m, estimate.paths.rx_range_m]).all()
