"""What real radios do to a signal besides the channel and the noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.link.emulator.faults import fault_lines, require_chains
from dwchanest.model import checks, limits
from dwchanest.model.calibration import ENDS, Calibration
from dwchanest.model.sounding import Sounding

PHASE_NOISE_OFFSET_HZ = 1e6
# Many times worse than any crystal. Beyond it the number is almost surely in hertz.
MAX_CLOCK_PPM = 10_000
# Single precision has no finer steps.
MAX_ADC_BITS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Impairments:
    """Faults for the channel emulator to add, in this order. Every default is ideal.

    Attributes:
        hardware: the errors of elements and chains.
        start_samples: how long the receiver listens before the first sample is sent.
        clock_ppm: how much faster the receiver's sample clock runs than the transmitter's.
        cfo_hz: the carrier offset; the signal is multiplied by exp(+j2π · cfo_hz · t).
        phase_noise_dbc_hz: the level 1 MHz from the carrier, such as −110. It falls 20 dB a
            decade, as that of a free-running oscillator does, and all chains share it.
        dc_offset: added to every sample; one number, or one a receive chain.
        faults: lines such as "spur db=-10 hz=2e7" or "zeros at=50000 count=1024", in their order.
        full_scale: I and Q are each clipped to ± this.
        adc_bits: I and Q are rounded to 2**adc_bits levels over ±full_scale.
        overflows: pairs of a first sample and a count of samples that are lost, counted on the
            receiver's clock, which runs on through the losses.
        overflow_period: the overflows repeat after this many samples; 0 is never.
        start_time_s: what the receiver's clock reads at its first sample.
    """

    hardware: Calibration | None = None
    start_samples: int = 0
    clock_ppm: float = 0.0
    cfo_hz: float = 0.0
    phase_noise_dbc_hz: float | None = None
    dc_offset: ArrayLike = 0.0
    full_scale: float | None = None
    adc_bits: int | None = None
    overflows: Sequence[tuple[int, int]] = ()
    overflow_period: int = 0
    start_time_s: float = 0.0
    faults: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        def keep(name: str, check: object, *bounds: object) -> None:
            value = getattr(self, name)
            if value is not None or getattr(Impairments, name) is not None:
                object.__setattr__(self, name, check(name, value, *bounds))  # type: ignore[operator]

        keep("start_samples", checks.whole_number, 0)
        keep("clock_ppm", checks.real_number)
        keep("cfo_hz", checks.real_number)
        keep("phase_noise_dbc_hz", checks.real_number)
        keep("dc_offset", checks.finite_array, complex)
        keep("faults", fault_lines)
        keep("full_scale", checks.positive_number)
        keep("adc_bits", checks.whole_number, 1, MAX_ADC_BITS)
        keep("overflow_period", checks.whole_number, 0)
        keep("overflows", _overflows, self.overflow_period)
        keep("start_time_s", checks.real_number, 0.0)
        if not isinstance(self.hardware, Calibration | None):
            raise ValueError(
                f"hardware is a {type(self.hardware).__name__}; give a Calibration, "
                "as read_calibration returns"
            )
        if abs(self.clock_ppm) > MAX_CLOCK_PPM:
            raise ValueError(
                f"clock_ppm is {self.clock_ppm:g}: is that in hertz? Give parts per million, "
                f"within ±{MAX_CLOCK_PPM:,}"
            )
        if self.phase_noise_dbc_hz is not None and self.phase_noise_dbc_hz >= 0:
            raise ValueError(
                f"phase_noise_dbc_hz is {self.phase_noise_dbc_hz:g}; give a level below the "
                "carrier, such as -110, or None for no phase noise"
            )
        if self.adc_bits is not None and self.full_scale is None:
            raise ValueError("adc_bits is given without full_scale; give the converter's range too")


def require_impairments(sounding: Sounding, value: object) -> Impairments:
    """Return `value` if it is Impairments that suit `sounding`; None stands for ideal ones."""
    if value is None:
        return Impairments()
    if not isinstance(value, Impairments):
        raise ValueError(
            f"the impairments are a {type(value).__name__}; give Impairments(cfo_hz=...) or None"
        )
    if np.shape(value.dc_offset) not in ((), (sounding.rx_chains,)):
        raise ValueError(
            f"dc_offset has shape {np.shape(value.dc_offset)}; give one number, or one for each "
            f"of the {sounding.rx_chains} receive chains"
        )
    if abs(value.cfo_hz) > sounding.sample_rate / 2:
        raise ValueError(
            f"cfo_hz is {value.cfo_hz:g}, outside the band; give the offset from the carrier, "
            f"within ±{sounding.sample_rate / 2:g}"
        )
    require_chains(sounding, value.faults)
    early = value.start_samples * sounding.rx_chains
    limits.require_within(
        "start_samples over all chains", early, limits.MAX_FRAME_SAMPLES, "start sooner"
    )
    return value


def complete_hardware(sounding: Sounding, hardware: Calibration | None) -> Calibration:
    """Return `hardware` with ideal gains and delays wherever it has none, if it fits."""
    counts = {
        "tx_element": sounding.tx.elements,
        "rx_element": sounding.rx.elements,
        "tx_chain": sounding.tx_chains,
        "rx_chain": sounding.rx_chains,
    }
    hardware, complete = hardware or Calibration(), {}
    for name, values in vars(hardware).items():
        if name[:2] not in ENDS or (values is None and not name.endswith(("gain", "delay_s"))):
            continue
        count = counts[name[:2] + ("_chain" if "chain" in name else "_element")]
        if values is None:
            values = np.full(count, name.endswith("gain"), float)
        if len(values) != count:
            raise ValueError(
                f"the hardware's {name} has {len(values)} values but the sounding needs {count}"
            )
        if name.endswith("_s") and abs(values).max() * sounding.sample_rate > sounding.fft_len + 64:
            raise ValueError(
                f"the hardware's {name} reaches {abs(values).max():g}, more than a symbol: is "
                "that in nanoseconds or samples? Give seconds, as in 1e-9"
            )
        complete[name] = values
    return replace(hardware, **complete)


def _overflows(name: str, value: object, period: int) -> tuple[tuple[int, int], ...]:
    table = checks.numeric_array(name, value)
    if table.size and (table.ndim != 2 or table.shape[1] != 2):
        raise ValueError(
            f"overflows has shape {table.shape}; give pairs of a first sample and a count, "
            "as in [(50_000, 1200)]"
        )
    losses = sorted(
        (
            checks.whole_number("an overflow's first sample", first, 0),
            checks.whole_number("an overflow's count", count, 1),
        )
        for first, count in table.reshape(-1, 2).tolist()
    )
    ends = [first for first, _ in losses[1:]] + [period or np.inf]
    for (first, count), end in zip(losses, ends, strict=False):
        if first + count > end:
            raise ValueError(
                f"the overflow at {first} lasts past sample {end}, where the next one or the "
                "next overflow_period starts; shorten it"
            )
    return tuple(losses)
