import numpy as np
import pytest

import dwchanest as dw
from support.hardware import make_link
from support.links import noise

DIGITAL = make_link(1, 32, (1, 32), symbols=1, pilots=16, beams=dict(kind="identity"))


def warnings(s, y, method="coherent"):
    estimate = dw.Estimator(s, method).estimate(y)
    return " ".join(estimate.warnings) if not len(estimate.paths) else "paths"


@pytest.mark.parametrize("method", ["coherent", "multiband"])
@pytest.mark.parametrize("s", [DIGITAL, make_link(8, 8, (2, 2))])
def test_noise_and_silence_are_called_no_signal(s, method):
    frames = [dw.simulate(s, dw.Paths(), noise_var=1, seed=seed) for seed in range(10)]
    assert all(warnings(s, y, method).startswith("No signal above") for y in frames)
    assert "all zeros" in warnings(s, 0 * frames[0], method)


def test_a_signal_on_an_array_with_unknown_gains_is_not_called_noise():
    rng = np.random.default_rng(0)
    clean = dw.simulate(DIGITAL, dw.Paths(0, 20, 3e-9, 1))
    for level in (0.3, 1.3, 2.4, 2.4):
        y = clean * noise(rng, 32, 1) + level * noise(rng, *clean.shape)
        assert "calibrate" in " ".join(dw.Estimator(DIGITAL).estimate(y).warnings).lower()
    assert warnings(DIGITAL, y, "multiband").startswith("There is a signal")


def test_one_frequency_cannot_tell_such_a_signal_from_noise_and_says_so():
    c = dw.Csi(noise(np.random.default_rng(0), 1, 32), "carrier,rx", [60e9], rx=DIGITAL.rx)
    assert "cannot be told from noise" in warnings(c.sounding, c.frames[0])
