"""Sets estimated paths beside true ones, for tables and pictures."""

from dataclasses import replace

import numpy as np

from dwchanest.model.clusters import Clusters
from dwchanest.model.layout import Layout
from dwchanest.model.paths import Paths, carrier_batches, channel_terms, path_factors
from dwchanest.model.sounding import Sounding

# Two paths are the same one if their channels correlate by more than this: within a half-power
# beamwidth, or the like in delay.
SAME_PATH = 0.7
# No estimator finds paths beyond the strongest this many.
_STRONGEST = 512
# Each round looks at this many delays, and the next between the best one's neighbours. Three leave
# an error below -80 dB.
_DELAYS, _ROUNDS = 33, 3


def as_seen(sounding: Sounding, paths: Paths) -> Paths:
    """Return `paths` strongest first, with the angles that these arrays would report for them."""
    layout = Layout(sounding.tx, sounding.rx)
    seen = layout.to_paths(layout.from_paths(paths), paths.gain)
    return seen[np.argsort(-abs(paths.gain), kind="stable")]


def pair_paths(sounding: Sounding, truth: Paths, estimate: Paths) -> dict[int, int]:
    """Return the index in `estimate` of each true path that was found, by its index in `truth`.

    Both are strongest first, and a stronger true path has the first choice.
    """
    likeness = _likeness(sounding, truth[:_STRONGEST], estimate)
    pairs = {}
    for index, row in enumerate(likeness):
        if row.max(initial=0) > SAME_PATH:
            pairs[index] = int(row.argmax())
            likeness[:, pairs[index]] = 0
    return pairs


def on_clock_of(
    sounding: Sounding, truth: Paths, estimate: Paths, clusters: Clusters | None = None
) -> Paths:
    """Return `truth` with the common delay and phase that bring it nearest to `estimate`.

    `clusters` are the estimate's. A receiver that finds frames by their preamble can know neither.
    """
    if not (len(truth) and (len(estimate) or clusters)):
        return truth
    offsets_hz = sounding.offsets_hz()
    overlap = np.zeros(sounding.fft_len, complex)
    for batch in carrier_batches(sounding, max(truth, estimate, key=len), sounding.fft_len):
        true_tx, true_rx, true_gains, _ = channel_terms(sounding, truth, offsets_hz[batch])
        tx, rx, gains, _ = channel_terms(sounding, estimate, offsets_hz[batch])
        both = (true_tx.conj().swapaxes(1, 2) @ tx) * (true_rx.conj().swapaxes(1, 2) @ rx)
        overlap[batch] = np.einsum("kl,klm,km->k", true_gains.conj(), both, gains)
        if clusters:
            carriers = sounding.carriers[batch]
            true, diffuse = truth.channel(sounding, carriers), clusters.channel(sounding, carriers)
            overlap[batch] += np.einsum("krt,krt->k", true.conj(), diffuse)
    reach_s = 0.25 / sounding.sample_rate
    profile = abs(np.fft.ifft(overlap, 4 * sounding.fft_len))
    delay_s = np.fft.fftfreq(len(profile), 1 / len(profile))[profile.argmax()] * reach_s
    for _ in range(_ROUNDS):
        delays_s, reach_s = np.linspace(delay_s - reach_s, delay_s + reach_s, _DELAYS, retstep=True)
        sums = np.exp(2j * np.pi * np.outer(delays_s, offsets_hz)) @ overlap
        delay_s, phase = delays_s[abs(sums).argmax()], np.angle(sums[abs(sums).argmax()])
    return replace(truth, delay_s=truth.delay_s + delay_s, gain=truth.gain * np.exp(1j * phase))


def _likeness(sounding: Sounding, first: Paths, second: Paths) -> np.ndarray:
    """Return how the channels of single paths correlate, 0 to 1, shape (first, second)."""
    centre = np.zeros(1)
    likeness = np.ones((len(first), len(second)))
    for mine, theirs in zip(
        path_factors(sounding, first, centre)[:2],
        path_factors(sounding, second, centre)[:2],
        strict=True,
    ):
        scale = np.outer(np.linalg.norm(mine[0], axis=0), np.linalg.norm(theirs[0], axis=0))
        likeness *= abs(mine[0].conj().T @ theirs[0]) / np.where(scale > 0, scale, 1)
    apart = (first.delay_s[:, None] - second.delay_s) * sounding.sample_rate
    return likeness * abs(np.sinc(apart))
