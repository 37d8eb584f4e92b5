"""Which directions a sounding's beams leave unseen."""

import numpy as np

from dwchanest.model.array import Array
from dwchanest.model.observation import RANK_TOLERANCE, whitener
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Sidelobes and blind spots count within this angle of broadside, where arrays are used.
SECTOR_DEG = 60.0
# A path from a direction this far below the mean is lost beside any other.
BLIND_DB = -10.0
# Random beams leave under 1% of the pairs of directions blind; sweeping in step leaves 45%.
MANY_BLIND_PAIRS = 0.05
# Random beams at both ends bring a path in over a quarter of the symbols, and 16 DFT beams a tenth.
NARROW_SHARE = 0.2
_DIRECTIONS = 96
_NAMES = dict(tx=("transmit", "departure", "precoder"), rx=("receive", "arrival", "combiner"))


def unseen_directions(sounding: Sounding) -> tuple[str, ...]:
    """Return a warning for each way in which the beams leave directions unseen."""
    if ends := ends_without_angle(sounding):
        return tuple(
            f"the {side} array has one fixed beam, which cannot see the angle of {angle}; "
            f"set switched = true in the {part}, or use more chains"
            for side, angle, part in map(_NAMES.__getitem__, ends)
        )
    share = blind_share(sounding)
    if share <= MANY_BLIND_PAIRS:
        return ()
    fix = "use more symbols, or wide beams such as random or designed ones"
    if _leaves_out_pairs(sounding):
        fix = f"set every_pair = true to try all pairs of beams, or {fix}"
    return (f"{share:.0%} of the pairs of departure and arrival directions are blind; {fix}",)


def ends_without_angle(sounding: Sounding) -> list[str]:
    """Return those of `tx` and `rx` that have several elements, but only ever one beam."""
    ends = []
    for end in _NAMES:
        beams = effective_beams(sounding, end).swapaxes(1, 2)
        rows = beams.reshape(-1, beams.shape[2])
        powers = np.sum(abs(rows) ** 2, axis=1)
        along = np.sum(abs(rows @ rows[powers.argmax()].conj()) ** 2) / powers.max()
        if rows.shape[1] > 1 and along > (1 - RANK_TOLERANCE) * powers.sum():
            ends.append(end)
    return ends


def blind_share(sounding: Sounding) -> float:
    """Return the share of the pairs of directions that the beams pass 10 dB or more below the mean.

    What the elements themselves do not hear is not held against the beams.
    """
    sent, heard = (
        np.broadcast_to(_powers(sounding, end), (sounding.symbols, _DIRECTIONS)) for end in _NAMES
    )
    pairs = sent.T @ heard
    return float(np.mean(pairs <= 10 ** (BLIND_DB / 10) * pairs.mean()))


def has_narrow_beams(sounding: Sounding) -> bool:
    """Whether a typical path's energy comes in only a few of the symbols."""
    sent, heard = (
        np.broadcast_to(_powers(sounding, end), (sounding.symbols, _DIRECTIONS)) for end in _NAMES
    )
    symbols = (sent.T @ heard) ** 2 / np.maximum(sent.T**2 @ heard**2, np.finfo(float).tiny)
    return bool(np.median(symbols) < NARROW_SHARE * sounding.symbols)


def effective_beams(sounding: Sounding, end: str) -> ComplexArray:
    """Return (P or 1, elements, chains): whitened combiners, or precoders with their pilots."""
    if end == "rx":
        combiner = unit_scale(sounding.combiner)
        beams = combiner @ whitener(combiner).swapaxes(-1, -2)
    else:
        pilots = unit_scale(sounding.pilots)
        gram = pilots @ pilots.conj().swapaxes(1, 2)
        powers, axes = np.linalg.eigh(gram if sounding.precoder.ndim == 3 else gram.sum(axis=0))
        powers = np.where(powers > RANK_TOLERANCE * powers.max(), powers, 0)
        beams = unit_scale(sounding.precoder) @ (axes * np.sqrt(powers)[..., None, :])
    if not beams.any():
        raise ValueError("the pilots lie only on beams that are zero, so nothing is measured")
    return beams.reshape(-1, *beams.shape[-2:])


def unit_scale(values: ComplexArray | FloatArray) -> ComplexArray:
    """Return `values` over their largest magnitude, so that no power overflows."""
    return np.asarray(values / abs(values).max())


def _powers(sounding: Sounding, end: str) -> FloatArray:
    """Return each symbol's power toward each direction, shape (P or 1, directions)."""
    array: Array = getattr(sounding, end)
    # Even steps across the sector, and steps of the golden ratio up and down it.
    steps = np.arange(_DIRECTIONS) + 0.5
    reach = np.sin(np.radians(SECTOR_DEG))
    y = reach * (2 * steps / _DIRECTIONS - 1)
    z = np.sqrt(reach**2 - y**2) * (2 * (steps * (np.sqrt(5) - 1) / 2 % 1) - 1)
    azimuth_deg = np.degrees(np.arctan2(y, np.sqrt(1 - y**2 - z**2)))
    angles_deg = response_of(array).view.nearest(azimuth_deg, np.degrees(np.arcsin(z)))
    waves = array.steering(sounding.carrier_hz, *angles_deg)[0]
    waves = waves / np.maximum(np.linalg.norm(waves, axis=0), np.finfo(float).tiny)
    return np.sum(abs(effective_beams(sounding, end).swapaxes(1, 2) @ waves) ** 2, axis=1)


def _leaves_out_pairs(sounding: Sounding) -> bool:
    """Whether both ends switch, among more pairs of beams than there are symbols."""
    if sounding.precoder.ndim != 3 or sounding.combiner.ndim != 3:
        return False
    tx, rx = (len({each.tobytes() for each in b}) for b in (sounding.precoder, sounding.combiner))
    return tx * rx > sounding.symbols
