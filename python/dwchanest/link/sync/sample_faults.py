"""Faults that show in the samples' own values: a coarse converter, and a buffer that came twice."""

import numpy as np

from dwchanest import _kernels
from dwchanest.link.sync import causes
from dwchanest.model.types import ComplexArray

# Clipping this share of a Gaussian signal adds distortion near −35 dB.
MOST_CLIPPED = 0.003
# With an RMS level of more steps than this, quantisation is below −26 dB.
FEWEST_STEPS = 8.0
QUANTISED_SAMPLES = 2048
# Runs of this many samples are compared, which even a coarse converter does not repeat by chance.
RUN_DOUBLINGS = 5
SHORTEST_REPEAT = 64
_HASH_FACTOR = 0x9E3779B97F4A7C15


def clipped_share(chains: ComplexArray | list[ComplexArray]) -> float:
    """Return the share of the samples, (R, n), that have a part on a converter's rail."""
    return float(_kernels.count_clipped(chains) / (len(chains) * len(chains[0])))


def clipping_warnings(share: float) -> list[str]:
    """Return the warning, if any, for a frame with this share of clipped samples."""
    return [causes.clipping(share)] if share > MOST_CLIPPED else []


def coarse_steps(raw: ComplexArray, noise: float) -> float | None:
    """Return the RMS of `raw` in converter steps, if they are few and make half its `noise`."""
    part = raw[:, :: max(raw.shape[1] // QUANTISED_SAMPLES, 1)]
    part = part[part.var(axis=1).argmax()]
    levels = np.unique(part.real)
    if not 1 < len(levels) < len(part) / 8:
        return None
    step = float(np.diff(levels).min())
    steps = float(part.std()) / step
    return steps if steps < FEWEST_STEPS and step**2 / 6 > noise / 2 else None


def repeated_buffer(chain: ComplexArray, natural: tuple[int, ...]) -> int | None:
    """Return the lag at which a stretch of `chain` comes again bit for bit, noise and all.

    A simulation with no noise repeats itself too, but at many lags, or at the `natural` ones.
    """
    hashes = np.ascontiguousarray(chain).view(np.uint64)
    for doubling in range(RUN_DOUBLINGS):
        step = 1 << doubling
        mixed = (hashes[:-step] ^ hashes[:-step] >> np.uint64(29)) * np.uint64(_HASH_FACTOR)
        hashes = mixed + hashes[step:]
    order = np.argsort(hashes, kind="stable")
    lags = np.diff(order)[np.diff(hashes[order]) == 0]
    lags = lags[lags > 1]  # Zeros and NaN repeat at every sample.
    if len(lags) < SHORTEST_REPEAT:
        return None
    lag = int(np.median(lags))
    return lag if lag not in natural and np.mean(lags == lag) > 0.9 else None
