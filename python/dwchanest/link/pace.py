"""Whether a USRP can keep up with a sounding's beams and, if not, what would."""

from dataclasses import replace

import numpy as np

from dwchanest.link.stepping import stepping
from dwchanest.link.usrp import COMMAND_S, RATE_TOLERANCE, Usrp
from dwchanest.model import limits
from dwchanest.model.recipe import recipe_of
from dwchanest.model.sounding import Sounding

# Commands may take this share of the time of the thread that also streams the samples.
COMMAND_SHARE = 0.5


def require_rate(sounding: Sounding, usrp: Usrp, end: str) -> None:
    """Refuse a sample rate that the radio would coerce to another."""
    wanted = sounding.sample_rate
    made = usrp.coerced_rate(wanted, _chains(sounding, end))
    if abs(made / wanted - 1) > RATE_TOLERANCE:
        raise ValueError(
            f"the {usrp.name} cannot sample at {wanted / 1e6:.9g} MS/s, and would run at "
            f"{made / 1e6:.9g} MS/s; set sample_rate = {made / 1e6:.9g}e6 at both ends"
        )


def require_pace(sounding: Sounding, usrp: Usrp, end: str, step: str, lead_s: float) -> None:
    """Refuse beams that change faster than the radio's queue and its host can follow.

    A command cannot be sent until there is room for it, so its lead is at most the time that the
    commands ahead of it in the queue span.
    """
    s, shortest_s = sounding, usrp.shortest_lead_s(end)
    busy_s = usrp.free_commands * COMMAND_S / COMMAND_SHARE
    receiver_s = max(lead_s, usrp.shortest_lead_s("rx"), busy_s)
    needed_s = receiver_s if end == "rx" else max(shortest_s, busy_s)
    span_s = queue_span_s(s, usrp, end, step)
    if span_s < needed_s:
        # Both ends share the sounding, so the advice must suit a receiver that switches too.
        fixes = _fixes(s, usrp, end, step, receiver_s if s.combiner.ndim == 3 else needed_s)
        raise ValueError(
            f"the {usrp.name} cannot keep up with {'transmit' if end == 'tx' else 'receive'} beams "
            f"that last {_dwell(s)}: its queue of {usrp.queue_depth} commands spans "
            f"{span_s * 1e3:.3g} ms, and must span {needed_s * 1e3:.3g} ms; {', or '.join(fixes)}"
        )
    if end == "rx" and lead_s < shortest_s and np.isfinite(span_s):
        raise ValueError(
            f"lead_s is {lead_s:g}, less than samples take from the {usrp.name} and commands take "
            f"back to it; give at least {shortest_s:.3g}"
        )


def queue_span_s(sounding: Sounding, usrp: Usrp, end: str, step: str) -> float:
    """Return the shortest time over which the commands in a full queue run."""
    places = np.array([at for at, _ in stepping(sounding, end, step).levels])
    if not places.size:
        return np.inf
    frames, ahead = np.divmod(np.arange(len(places)) + usrp.free_commands, len(places))
    return float(
        np.min(places[ahead] + frames * sounding.frame_len - places) / sounding.sample_rate
    )


def _fixes(sounding: Sounding, usrp: Usrp, end: str, step: str, needed_s: float) -> list[str]:
    """Return changes that would each do, tried rather than reckoned."""
    fixes, recipe = [], recipe_of(sounding)
    longest = max(sounding.tx_chains, sounding.rx_chains) * sounding.frame_len
    factor = 2
    while (
        factor * sounding.fft_len <= limits.MAX_FFT_LEN
        and factor * longest <= limits.MAX_FRAME_SAMPLES
    ):
        held = replace(recipe, hold=recipe.hold * factor).build()
        if queue_span_s(held, usrp, end, step) >= needed_s:
            fixes.append(f"set hold = {recipe.hold * factor} for a dwell of {_dwell(held)}")
            break
        factor *= 2
    slower = sounding.sample_rate * queue_span_s(sounding, usrp, end, step) / needed_s
    # Whole kilohertz print exactly.
    rate = usrp.rate_below(slower // 1e3 * 1e3, _chains(sounding, end))
    if rate is not None:
        fixes.append(f"set sample_rate = {rate / 1e6:.9g}e6")
    if queue_span_s(sounding, usrp, end, "trigger") >= needed_s:
        fixes.append('use step = "trigger" if the front end has a sequencer')
    return [*fixes, "step the beams from the host with HostSweep"]


def _chains(sounding: Sounding, end: str) -> int:
    return sounding.tx_chains if end == "tx" else sounding.rx_chains


def _dwell(sounding: Sounding) -> str:
    return f"{sounding.symbol_len / sounding.sample_rate * 1e6:,.4g} µs"
