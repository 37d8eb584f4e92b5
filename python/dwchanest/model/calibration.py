"""How real hardware departs from the ideal link."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from dwchanest.model import checks
from dwchanest.model.observation import whitener
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

ENDS = {"tx": "transmit", "rx": "receive"}
# Working elements and chains differ by a few dB. One this far below the median is broken.
DEAD_DB = -15.0
# A beam whose elements are this weak is taken to keep the noise of the others, which is mostly its
# chain's. Nearer than that, it matters little where the noise enters.
WEAK_DB = -4.0
# With this SNR against the others, a chain adds nothing, and its inverse would cost them precision.
SILENT_DB = -30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What the elements and RF chains do to the signal. None stands for ideal.

    With E = coupling · diag(element gains) and C(f) = gain · exp(−j2πf·delay) · response(f), the
    hardware gives y = C_rx (E_rx W)ᵀ (H E_tx F C_tx s + n), but that the noise n arises behind the
    coupling.

    Attributes:
        tx_element_gain: shape (tx elements,).
        rx_element_gain: shape (rx elements,).
        tx_chain_gain: shape (T,).
        rx_chain_gain: shape (R,).
        tx_chain_delay_s: shape (T,).
        rx_chain_delay_s: shape (R,).
        tx_coupling: shape (tx elements, tx elements); the identity is ideal.
        rx_coupling: shape (rx elements, rx elements).
        tx_chain_response: shape (T, F), at `response_offsets_hz`. It is joined by straight lines,
            and held beyond the ends.
        rx_chain_response: shape (R, F).
        response_offsets_hz: from the carrier, rising, shape (F,).
        rx_chain_noise_db: each chain's noise figure over the usual one, shape (R,), by which it
            counts for less. Without them, a chain 15 dB below the others is left out.
    """

    tx_element_gain: ComplexArray | None = None
    rx_element_gain: ComplexArray | None = None
    tx_chain_gain: ComplexArray | None = None
    rx_chain_gain: ComplexArray | None = None
    tx_chain_delay_s: FloatArray | None = None
    rx_chain_delay_s: FloatArray | None = None
    tx_coupling: ComplexArray | None = None
    rx_coupling: ComplexArray | None = None
    tx_chain_response: ComplexArray | None = None
    rx_chain_response: ComplexArray | None = None
    response_offsets_hz: FloatArray | None = None
    rx_chain_noise_db: FloatArray | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                real = name.endswith(("_s", "_hz", "_db"))
                values = checks.finite_array(name, value, float if real else complex)
                _check_shape(name, values.shape, self.response_offsets_hz)
                if not real and not values.any():
                    raise ValueError(f"{name} holds 0 alone; a link needs more than a dead chain")
                object.__setattr__(self, name, values)
        if self.response_offsets_hz is not None:
            if (np.diff(self.response_offsets_hz) <= 0).any():
                raise ValueError("response_offsets_hz does not rise; give it lowest first")
        elif self.tx_chain_response is not None or self.rx_chain_response is not None:
            raise ValueError("a chain response needs its frequencies; give response_offsets_hz")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _UnevenSounding(Sounding):
    """A sounding whose receive chains have other noise than the combiner accounts for."""

    noise_mixing: ComplexArray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _UnevenSounding) and super().__eq__(other)

    __hash__ = Sounding.__hash__


def noise_beams(sounding: Sounding, combiner: ComplexArray) -> ComplexArray:
    """Return beams that make the sounding's noise of white noise, on the scale of `combiner`."""
    return combiner @ sounding.noise_mixing if isinstance(sounding, _UnevenSounding) else combiner


def noise_whitener(sounding: Sounding) -> ComplexArray:
    """Return the `whitener` of the sounding's noise, which weighs a weak chain down."""
    return whitener(noise_beams(sounding, sounding.combiner))


def require_hardware(sounding: Sounding, calibration: object) -> Calibration:
    """Return `calibration` if it is one, and has the sounding's elements and chains."""
    if not isinstance(calibration, Calibration):
        raise ValueError(
            f"calibration is a {type(calibration).__name__}; give a Calibration, "
            "as read_calibration returns"
        )
    for name, values in vars(calibration).items():
        if values is not None and name[:2] in ENDS:
            end = name[:2]
            of_chains = "chain" in name
            count = getattr(sounding, f"{end}_chains" if of_chains else end)
            if len(values) != (count := count if of_chains else count.elements):
                raise ValueError(
                    f"the calibration's {name} has {len(values)} values but the sounding needs "
                    f"{count}; use the calibration that was measured with this hardware"
                )
    return calibration


def through_elements(
    calibration: Calibration, end: str, beams: ComplexArray, coupled: bool = True
) -> ComplexArray:
    """Return E @ `beams` (..., elements, chains), for the end `tx` or `rx`."""
    gain, coupling = (vars(calibration)[f"{end}_{n}"] for n in ("element_gain", "coupling"))
    beams = beams if gain is None else beams * gain[:, None]
    return coupling @ beams if coupled and coupling is not None else beams


def chain_responses(calibration: Calibration, end: str, offsets_hz: FloatArray) -> ComplexArray:
    """Return C(f) of the end `tx` or `rx`, shape (chains, offsets); one row if it is ideal."""
    gain, delay_s, response = (
        vars(calibration)[f"{end}_chain_{name}"] for name in ("gain", "delay_s", "response")
    )
    total = np.ones((1, len(offsets_hz)), complex)
    if gain is not None:
        total = total * gain[:, None]
    if delay_s is not None:
        total = total * np.exp(-2j * np.pi * delay_s[:, None] * offsets_hz)
    if response is not None:
        known_hz = np.asarray(calibration.response_offsets_hz)
        total = total * [np.interp(offsets_hz, known_hz, row) for row in response]
    return total


def real_hardware(sounding: Sounding, calibration: Calibration) -> tuple[Sounding, ComplexArray]:
    """Return the sounding that the hardware in fact makes, and the factor that takes y to it.

    `factor * y` is what the actual sounding observes. The factor undoes the receive chains, and
    the sounding's `noise_beams` say how far that raises the noise of a weak one.

    Returns:
        The actual sounding, and the factor with shape (P or 1, R, K).
    """
    require_hardware(sounding, calibration)
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
    combiner = through_elements(calibration, "rx", sounding.combiner)
    response = chain_responses(calibration, "rx", offsets_hz)
    # A null that all chains share cannot be undone. It goes with the pilots instead.
    common = _against_the_rest(np.linalg.norm(response, axis=0))
    common = np.where(common < 10 ** (DEAD_DB / 20), common, 1)
    response = response * _inverse(common)

    nominal = np.linalg.norm(sounding.combiner, axis=-2, keepdims=True)
    level = _against_the_rest(np.linalg.norm(combiner, axis=-2, keepdims=True) * _inverse(nominal))
    quality = np.where(level < 10 ** (WEAK_DB / 20), level, 1)
    quality = quality * _chain_quality(calibration, np.linalg.norm(response, axis=1))
    heard = quality > 10 ** (SILENT_DB / 20)
    changes = {
        "precoder": through_elements(calibration, "tx", sounding.precoder),
        "combiner": combiner * heard,
        "pilots": sounding.pilots * chain_responses(calibration, "tx", offsets_hz) * common,
    }
    arguments = {field.name: getattr(sounding, field.name) for field in fields(Sounding)} | changes
    factor = heard.reshape(-1, sounding.rx_chains, 1) * _inverse(response)
    if calibration.rx_coupling is None and (quality[heard] == 1).all():
        return Sounding(**arguments), factor
    noisy = through_elements(calibration, "rx", sounding.combiner, coupled=False)
    colouring = np.linalg.pinv(whitener(noisy * heard)) * _inverse(quality * heard).swapaxes(-1, -2)
    mixing = (colouring @ whitener(combiner * heard)).swapaxes(-1, -2)
    if mixing.ndim == 3 and (mixing == mixing[0]).all():
        mixing = mixing[0]
    return _UnevenSounding(**arguments, noise_mixing=mixing), factor


def _chain_quality(calibration: Calibration, gains: FloatArray) -> FloatArray:
    """Return the root of each receive chain's SNR against the usual one."""
    if (noise_db := calibration.rx_chain_noise_db) is None:
        return (_against_the_rest(gains) > 10 ** (DEAD_DB / 20)).astype(float)
    return _against_the_rest((gains > 0) * 10 ** (-np.clip(noise_db, -100, 100) / 20))


def _against_the_rest(levels: FloatArray) -> FloatArray:
    """Return `levels` over the median of those that are not silent."""
    live = levels[levels > 10 ** (SILENT_DB / 20) * levels.max()]
    return levels / np.median(live) if live.size else levels


def _inverse(values: np.ndarray) -> np.ndarray:
    """Return 1 / `values`, and 0 where they are too small to have one."""
    return 1 / np.where(abs(values) > 1e-150, values, np.inf)


def _check_shape(name: str, shape: tuple[int, ...], offsets_hz: FloatArray | None) -> None:
    if name.endswith("coupling"):
        fits, wanted = len(shape) == 2 and shape[0] == shape[1], "a square matrix"
    elif name.endswith("response"):
        fits = len(shape) == 2 and (offsets_hz is None or np.size(offsets_hz) == shape[1])
        wanted = "a row for each chain, with a value for each of response_offsets_hz"
    else:
        fits, wanted = len(shape) == 1, "a flat list"
    if not fits:
        raise ValueError(f"{name} has shape {shape}; give {wanted}")
