"""How real hardware departs from the ideal link."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Complex gains of elements and chains, and delays of chains. None stands for ideal.

    With element gains E and chain responses C(f) = gain · exp(−j2πf·delay), the hardware gives
    y = C_rx (E_rx W)ᵀ (H E_tx F C_tx s + n).

    Attributes:
        tx_element_gain: shape (tx elements,).
        rx_element_gain: shape (rx elements,).
        tx_chain_gain: shape (T,).
        rx_chain_gain: shape (R,).
        tx_chain_delay_s: shape (T,).
        rx_chain_delay_s: shape (R,).
    """

    tx_element_gain: ComplexArray | None = None
    rx_element_gain: ComplexArray | None = None
    tx_chain_gain: ComplexArray | None = None
    rx_chain_gain: ComplexArray | None = None
    tx_chain_delay_s: FloatArray | None = None
    rx_chain_delay_s: FloatArray | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                values = checks.finite_array(name, value, float if "delay" in name else complex)
                if values.ndim != 1:
                    raise ValueError(f"{name} has shape {values.shape}; give a flat list")
                if "chain_gain" in name and not values.all():
                    raise ValueError(f"{name} holds 0; leave a dead chain out of the sounding")
                object.__setattr__(self, name, values)


def real_hardware(sounding: Sounding, calibration: Calibration) -> tuple[Sounding, ComplexArray]:
    """Return the sounding that the hardware in fact makes, and its receive chains' response.

    The hardware observes `response * simulate(actual, paths)`.

    Returns:
        The actual sounding, and the response on the pilots with shape (R, K).
    """
    if not isinstance(calibration, Calibration):
        raise ValueError(
            f"calibration is a {type(calibration).__name__}; give a Calibration, "
            "as read_calibration returns"
        )
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)

    def column(name: str, count: int, ideal: float) -> ComplexArray:
        values = getattr(calibration, name)
        if values is None:
            values = np.full(count, ideal)
        if len(values) != count:
            raise ValueError(
                f"the calibration's {name} has {len(values)} values but the sounding needs "
                f"{count}; use the calibration that was measured with this hardware"
            )
        return values[:, None]

    def response(end: str, chains: int) -> ComplexArray:
        delay_s = column(f"{end}_chain_delay_s", chains, 0)
        return column(f"{end}_chain_gain", chains, 1) * np.exp(-2j * np.pi * offsets_hz * delay_s)

    actual = replace(
        sounding,
        precoder=sounding.precoder * column("tx_element_gain", sounding.tx.elements, 1),
        combiner=sounding.combiner * column("rx_element_gain", sounding.rx.elements, 1),
        pilots=sounding.pilots * response("tx", sounding.tx_chains),
    )
    return actual, response("rx", sounding.rx_chains)
