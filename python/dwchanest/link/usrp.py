"""The limits of USRPs that bear on switching beams, and where each figure comes from.

Sources, in the UHD repository unless a manual page is named (those are of UHD 4.3):

- Queue of RFNoC radios. `noc_shell_radio.v` gives the radio block a control FIFO of 512 words.
  `ctrlport_endpoint.cpp` keeps 6 of them back, counts 5 for a timed write, and waits while there
  is no room: 101 commands. `gpio_atr_3000.cpp` makes one write of each change of the pins.
- Queue of the B210. Its radio control core waits after each write until fewer than 3 are
  unanswered (`_resp_queue_size`).
- Commands run in order, and a late one runs at once: the page "Timed Commands" (UHD 4.6).
- Clocks and pins: each device's page. Decimations: "General Application Notes". Banks and their
  sources: "GPIO API", "X4x0 GPIO API", the N3xx page, and MPM's `e31x.py`. That slot B of an N310
  is the source RF2 is inferred from its two channels a slot.

No source gives the times below, which depend on the host. They are assumptions.
"""

from dataclasses import dataclass

import numpy as np

from dwchanest.model import checks
from dwchanest.model.types import FloatArray

# What one command costs the thread that streams the samples.
COMMAND_S = 25e-6
# That thread may be kept from running for this long.
STALL_S = 1e-3
# From a USRP source's output, through frame_sync, and back to the source as a command.
FLOWGRAPH_S = 2.5e-3
# The samples that the buffers between host and radio hold.
BUFFER_S = 20e-3
_ETHERNET_S, _USB_S = 0.25e-3, 0.5e-3

# Rates that differ by less than this share are the same rate, rounded.
RATE_TOLERANCE = 1e-6
_DECIMATIONS = np.r_[1:128, 128:256:2, 256:513:4]
_RFNOC_QUEUE = (512 - 6) // 5


@dataclass(frozen=True, kw_only=True)
class Usrp:
    """One model of USRP.

    Attributes:
        name: in capitals.
        queue_depth: the call that puts this many commands in the queue waits for the first to run.
        latency_s: from the host to the radio, or back.
        bank: the GPIO bank, as `set_gpio_attr` names it.
        pins: in that bank.
        gpio_sources: what `set_gpio_src` must give a pin, for a bank of slot A and of slot B.
        clocks_hz: the master clock rates, the default first; or else
        clock_range_hz: the range of a master clock that UHD sets to suit the sample rate.
    """

    name: str
    queue_depth: int = _RFNOC_QUEUE
    latency_s: float = _ETHERNET_S
    bank: str = "FP0"
    pins: int = 12
    gpio_sources: tuple[str, ...] = ()
    clocks_hz: tuple[float, ...] = ()
    clock_range_hz: tuple[float, float] | None = None

    @property
    def free_commands(self) -> int:
        """How many commands may wait in the radio without blocking the host."""
        return self.queue_depth - 1

    def shortest_lead_s(self, end: str) -> float:
        """Return how long before its time a command must leave the block that makes it."""
        return 2 * (self.latency_s + COMMAND_S) + STALL_S + (FLOWGRAPH_S if end == "rx" else 0)

    def coerced_rate(self, sample_rate: float, chains: int = 1) -> float:
        """Return `sample_rate` if some master clock gives it, or else the default's nearest."""
        if self.clock_for(sample_rate) is not None:
            return sample_rate
        rates = self._default_rates(sample_rate, chains)
        return float(rates[abs(rates - sample_rate).argmin()])

    def rate_below(self, sample_rate: float, chains: int = 1) -> float | None:
        """Return the highest rate up to `sample_rate` that the default master clock gives."""
        rates = self._default_rates(sample_rate, chains)
        return max(rates[rates <= sample_rate].tolist(), default=None)

    def clock_for(self, sample_rate: float) -> float | None:
        """Return the first of `clocks_hz` that gives `sample_rate`."""
        for clock_hz in self.clocks_hz:
            if (abs(clock_hz / _DECIMATIONS / sample_rate - 1) < RATE_TOLERANCE).any():
                return clock_hz
        return None

    def _default_rates(self, near: float, chains: int) -> FloatArray:
        if self.clock_range_hz is None:
            return self.clocks_hz[0] / _DECIMATIONS
        lowest, highest = self.clock_range_hz
        # Two chains share the converter's interface.
        return np.clip([near], lowest / _DECIMATIONS[-1], highest / min(chains, 2))


USRPS = {
    "b210": Usrp(
        name="B210", queue_depth=3, latency_s=_USB_S, pins=8, clock_range_hz=(5e6, 61.44e6)
    ),
    "x310": Usrp(name="X310", clocks_hz=(200e6, 184.32e6)),
    "n310": Usrp(name="N310", gpio_sources=("RF0", "RF2"), clocks_hz=(125e6, 122.88e6, 153.6e6)),
    "x410": Usrp(
        name="X410",
        bank="GPIOA",
        pins=24,
        gpio_sources=("DB0_RF0", "DB1_RF0"),
        clocks_hz=(245.76e6, 250e6),
    ),
    # Its clock range is taken to be the B210's, whose converter it has.
    "e310": Usrp(
        name="E310", bank="INT0", pins=6, gpio_sources=("RFA",), clock_range_hz=(5e6, 61.44e6)
    ),
}


def usrp_named(name: str) -> Usrp:
    """Return the limits of a model."""
    return USRPS[checks.one_of("radio", name.lower() if isinstance(name, str) else name, USRPS)]
