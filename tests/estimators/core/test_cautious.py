import numpy as np
import pytest

import dwchanest as dw
from dwchanest.benchmarks import imperfections
from dwchanest.model.observation import combined_noise, noise_var_of, observe_channel
from support.hardware import make_link
from support.links import noise

LINKS = {
    "an octave and a half": dw.Sounding(
        carrier_hz=6e9,
        sample_rate=6e9,
        fft_len=128,
        cp_len=32,
        pilot_carriers=np.arange(-60, 61),
        tx=dw.Array.linear(1, 0.02),
        rx=dw.Array.linear(8, 0.02),
        precoder=np.ones((1, 1)),
        combiner=np.eye(8),
        pilots=np.ones((1, 1, 121)),
    ),
    "hybrid": make_link(16, 32, (1, 4), symbols=32, pilots=24),
}


def trials(s, channel, count=4, snr_db=25):
    rng, estimator = np.random.default_rng(0), dw.Estimator(s, max_paths=32 if snr_db > 10 else 64)
    for _ in range(count):
        delay_s = (np.array([2, 8, 15]) + rng.random(3)) / s.sample_rate
        gain = np.array([1, 0.5, 0.3]) * np.exp(1j * np.angle(noise(rng, 3)))
        paths = dw.Paths(*rng.uniform(-50, 50, (2, 3)), delay_s, gain)
        y = observe_channel(s, channel(s, paths, rng))
        yield paths, estimator.estimate(y + combined_noise(s, noise_var_of(s, y, snr_db), rng))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "fault", ["element_errors", "near_sources", "diffuse_echoes", "uneven_response"]
)
def test_a_wrong_model_keeps_the_strongest_path_and_is_flagged(link, fault):
    flags = []
    for paths, estimate in trials(LINKS[link], getattr(imperfections, fault)):
        found = estimate.paths
        # A curved wave has no one angle: this one spans a beam across the small array.
        allowed_deg = 12 if fault == "near_sources" else 4
        assert found.aoa_deg[0] == pytest.approx(paths.aoa_deg[0], abs=allowed_deg)
        assert found.delay_s[0] == pytest.approx(
            paths.delay_s[0], abs=1.5 / LINKS[link].sample_rate
        )
        assert np.sum(abs(found.gain) ** 2) < 2 * np.sum(abs(paths.gain) ** 2)
        flags.append(estimate.poor_fit)
    # A common response is a run of echoes in each direction, which enough paths can describe.
    assert np.mean(flags) >= (0.5 if fault == "uneven_response" else 0.75)


def test_element_errors_are_flagged_on_a_one_chain_link():
    s = dw.Sounding.preset("testbed")
    assert all(estimate.poor_fit for _, estimate in trials(s, imperfections.element_errors, 4, 10))


@pytest.mark.parametrize("link", LINKS)
def test_the_right_model_is_not_flagged(link):
    misfits = [estimate.misfit for _, estimate in trials(LINKS[link], imperfections.exact, 40)]
    assert 0.6 < min(misfits) < max(misfits) < 2
