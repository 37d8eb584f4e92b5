"""Strategies for soundings and scenes at the edges of what is legal."""

import numpy as np
from hypothesis import strategies as st

import dwchanest as dw
from support.links import CARRIER_HZ, RATE, SPACING_M, noise


@st.composite
def arrays(draw):
    kind = draw(st.sampled_from(["point", "line", "upright", "plane", "scattered"]))
    count = draw(st.sampled_from([2, 3, 7]))
    if kind == "scattered":
        return dw.Array(np.random.default_rng(count).uniform(0, 3 * SPACING_M, (count + 1, 2)))
    shape = {"point": (1, 1), "line": (1, count), "upright": (count, 1), "plane": (2, count)}[kind]
    return dw.Array.planar(*shape, SPACING_M)


@st.composite
def awkward_soundings(draw):
    """One of anything, odd and prime sizes, no prefix, equal and zero beams, any scale."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    fft_len, symbols = draw(st.sampled_from([1, 2, 13, 31, 64])), draw(st.sampled_from([1, 2, 7]))
    count = min(draw(st.sampled_from([1, 2, 5, 17])), fft_len)

    def beams(array):
        shape = (array.elements, draw(st.integers(1, 3)))
        matrix = noise(rng, *(symbols,) * draw(st.booleans()), *shape)
        flaw = draw(st.sampled_from(["none", "equal", "zero"]))
        if flaw != "none" and shape[1] > 1:
            matrix[..., 1] = matrix[..., 0] * (flaw == "equal")
        return matrix * draw(st.sampled_from([1, 1e-9, 1e6]))

    tx, rx = draw(arrays()), draw(arrays())
    precoder = beams(tx)
    return dw.Sounding(
        carrier_hz=CARRIER_HZ,
        sample_rate=RATE,
        fft_len=fft_len,
        cp_len=draw(st.sampled_from([0, fft_len // 4, fft_len])),
        pilot_carriers=rng.permutation(fft_len)[:count] - fft_len // 2,
        tx=tx,
        rx=rx,
        precoder=precoder,
        combiner=beams(rx),
        pilots=noise(rng, symbols, precoder.shape[-1], count),
        preamble=False,
    )


@st.composite
def awkward_scenes(draw):
    """Paths at ±90°, two at one point, and gains from 1e-12 to 1e9."""
    angles = st.lists(st.sampled_from([-90.0, -31.0, 0.0, 47.0, 90.0]), min_size=2, max_size=2)
    scale = draw(st.sampled_from([1e-12, 1.0, 1e9]))
    second = draw(st.sampled_from([0, 0.5j, -0.9]))
    delay_s = [0, draw(st.sampled_from([0, 2.3 / RATE]))]
    return dw.Paths(draw(angles), draw(angles), delay_s, scale * np.array([1, second]))
