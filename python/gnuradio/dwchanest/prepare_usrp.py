"""What a USRP block needs, beyond its Companion settings, to drive a front end."""

import importlib
from typing import Any

from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching
from dwchanest.link.usrp import RATE_TOLERANCE
from dwchanest.model.sounding import Sounding


def prepare_usrp(radio: Any, sounding: Sounding, switching: BeamSwitching, end: str) -> None:
    """Check a radio's sample rate and GPIO bank, and give UHD the pins. Call it before the start.

    Args:
        radio: gr-uhd's `usrp_sink` or `usrp_source`, with its rate set.
        sounding: the link.
        switching: how the front end is driven.
        end: `tx` or `rx`.
    """
    schedule = BeamSchedule(sounding, switching, end)
    usrp, wanted, made = schedule.usrp, sounding.sample_rate, radio.get_samp_rate()
    if abs(made / wanted - 1) > RATE_TOLERANCE:
        fix = f"set sample_rate = {made / 1e6:.9g}e6 at both ends"
        if clock_hz := usrp and usrp.clock_for(wanted):
            fix = f"add master_clock_rate={clock_hz / 1e6:g}e6 to its device arguments, or {fix}"
        raise ValueError(
            f"the radio samples at {made / 1e6:.9g} MS/s, not at {wanted / 1e6:.9g}; {fix}"
        )
    bank, banks = schedule.switching.bank, list(radio.get_gpio_banks(0))
    # A bank's name without the letter of a slot stands for the first slot's.
    if bank not in banks and f"{bank}A" not in banks:
        raise ValueError(
            f"the radio has no GPIO bank {bank}, only {', '.join(banks)}; "
            "name the right radio, or one of those banks, in Beam Switching"
        )
    if usrp is not None and usrp.gpio_sources:
        source = usrp.gpio_sources[-1 if bank.endswith("B") else 0]
        _give_pins(_device(radio, usrp.name), schedule.mask, source)


def _device(radio: Any, name: str) -> Any:
    """Return UHD's own object. gr-uhd has no `set_gpio_src`, and needs UHD's module to wrap it."""
    try:
        importlib.import_module("uhd")
        return radio.get_device()
    except (ImportError, TypeError) as error:
        raise ValueError(
            f"the {name}'s pins must be given to UHD with set_gpio_src, which needs UHD's Python "
            "module, built with the same pybind11 as GNU Radio; on Debian, install python3-uhd"
        ) from error


def _give_pins(device: Any, mask: int, source: str) -> None:
    for connector in device.get_gpio_src_banks(0):
        sources = device.get_gpio_src(connector, 0)
        chosen = [source if mask >> pin & 1 else old for pin, old in enumerate(sources)]
        device.set_gpio_src(connector, chosen, 0)
        mask >>= len(sources)
