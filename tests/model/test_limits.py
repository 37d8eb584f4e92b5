import os
import subprocess
import sys

import pytest

# Run with far less memory than any of these would take, so each must be refused beforehand.
PROGRAM = """
import resource
from dataclasses import replace
import numpy as np
import dwchanest as dw
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe

resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
line, huge = dw.Array.linear(4096, 2.5e-3), lambda *shape: np.broadcast_to(1.0, shape)
room = lambda **changes: replace(PRESETS["room"], **changes).build()
many = lambda count: dw.Paths(huge(count), 0, 0, 1)
wide = dict(fft_len=65536, pilot_carriers=CarrierRecipe("random", 4000))
attempts = [
    lambda: dw.Array.planar(10**5, 10**5, 1e-3),
    lambda: dw.Array(huge(10**9, 3)),
    lambda: room(fft_len=2**40),
    lambda: room(pilots=PilotRecipe("qpsk", 10**9)),
    lambda: room(pilots=huge(4096, 1, 10**6)),
    lambda: room(fft_len=65536, pilots=PilotRecipe("qpsk", 4096)),
    lambda: room(rx=line, combiner=BeamRecipe("random", 256, switched=True)),
    lambda: many(10**9),
    lambda: dw.cramer_rao(room(), many(10_000), snr_db=10),
    lambda: many(1).channel(room(tx=line, rx=line)),
    lambda: many(1).channel(room(), huge(10**9)),
    lambda: dw.Estimator(room()).estimate(huge(10**3, 10**3, 10**3)),
    lambda: dw.Estimator(room(tx=line, rx=line, **wide)),
    lambda: dw.Estimator(room(tx=line, rx=line, **wide), "multiband"),
    lambda: dw.Estimator(room(tx=line, rx=line, **wide), "omp"),
    lambda: dw.Estimator(room(tx=line, rx=line, **wide), "omp-offgrid"),
    lambda: dw.Estimator(room(tx=line, rx=line, **wide), "omp-delay"),
]
for index, attempt in enumerate(attempts):
    try:
        attempt()
    except ValueError as error:
        assert "limit" in str(error) or "shape" in str(error), error
    else:
        raise SystemExit(f"attempt {index} was not refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_sizes_beyond_the_limits_are_refused_under_a_memory_cap():
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
