"""Why a recording gives no frames, or poor ones: a wrong datatype, or a fault of the radios."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from dwchanest.files.datasets import DATATYPES
from dwchanest.files.recordings import Recording
from dwchanest.link.sync.no_frames import best_reading, description, examined_len, fault_behind
from dwchanest.link.sync.synchroniser import SwapIq, exchanged, swapped_chains
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# The strongest of so many stretches is examined, since the transmitter may start late.
MOST_STRETCHES = 32
# Some wrong types keep the samples' signs, and so give frames with a poor SNR. Below the first
# figure the other types of that size are tried, and one that gains the second is named.
SUSPECT_SNR_DB, BETTER_DB = 15.0, 3.0


def why_no_frames(recording: Recording, sounding: Sounding, swap_iq: SwapIq) -> str:
    """Return the one cause that fits a recording in which no frame was found."""
    if sounding.preamble:
        others = [name for name in DATATYPES if name != recording.datatype]
        if best := best_reading(sounding, _readings(recording, sounding, swap_iq, others)):
            return f"no frame was found: {_wrong_datatype(recording, best[0])}"
    if recording.length < sounding.frame_len:
        return (
            f"it has {recording.length:,} samples a chain but a frame takes "
            f"{sounding.frame_len:,}; record for longer, or check the sounding"
        )
    if not sounding.preamble:
        return "no whole frame lies between its gaps; record again, with fewer overflows"
    if swapped_chains(sounding, swap_iq) and best_reading(
        sounding, [(None, _stretch(recording, sounding, False))]
    ):
        cause = "I and Q are not swapped; leave out --swap-iq, or swap_iq"
    else:
        samples = _stretch(recording, sounding, swap_iq)
        cause = fault_behind(sounding, samples) or description(sounding, samples)
    return f"no frame was found in {recording.length:,} samples: {cause}"


def misreading(
    recording: Recording, sounding: Sounding, swap_iq: SwapIq, snr_db: float
) -> list[str]:
    """Return a warning if another datatype gives far better frames than this one's `snr_db`."""
    if snr_db > SUSPECT_SNR_DB:
        return []
    bits = _bits(recording.datatype)
    alike = [name for name in DATATYPES if _bits(name) == bits and name[-2:] != "be"]
    others = [name for name in alike if name != recording.datatype]
    best = best_reading(sounding, _readings(recording, sounding, swap_iq, others))
    if best is None or best[1] < snr_db + BETTER_DB:
        return []
    # The same stretch as it is read now, in case that is just a stronger one.
    own = best_reading(sounding, _readings(recording, sounding, swap_iq, [recording.datatype]))
    return [] if own and own[1] + BETTER_DB > best[1] else [_wrong_datatype(recording, best[0])]


def _bits(datatype: str) -> str:
    return datatype[2:].partition("_")[0]


def _wrong_datatype(recording: Recording, datatype: str) -> str:
    return (
        f"the datatype is {datatype}, not {recording.datatype}; give --datatype {datatype} for "
        "raw files, or correct core:datatype in SigMF"
    )


def _readings(
    recording: Recording, sounding: Sounding, swap_iq: SwapIq, datatypes: list[str]
) -> Iterator[tuple[str, ComplexArray]]:
    for datatype in datatypes:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                other = recording.read_as(datatype)
        except ValueError:  # The file is shorter than one sample of that type.
            continue
        if other.length >= sounding.frame_len:
            yield datatype, _stretch(other, sounding, swap_iq)


def _stretch(recording: Recording, sounding: Sounding, swap_iq: SwapIq) -> ComplexArray:
    """Return the strongest of the recording's first stretches."""

    def strength(samples: ComplexArray) -> float:
        sizes = abs(samples[:, ::5].real)
        return float(np.sum(sizes, where=np.isfinite(sizes), dtype=float))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stretches = itertools.islice(_stretches(recording, examined_len(sounding)), MOST_STRETCHES)
        samples = max(stretches, key=strength).copy()
    for chain in swapped_chains(sounding, swap_iq):
        samples[chain] = exchanged(samples[chain])
    return samples


def _stretches(recording: Recording, count: int) -> Iterator[ComplexArray]:
    held = np.empty((recording.channels, 0), np.complex64)
    for block in recording.blocks():
        held = np.hstack([held, block.samples])
        while held.shape[1] >= count:
            yield held[:, :count]
            held = held[:, count:]
    yield held
