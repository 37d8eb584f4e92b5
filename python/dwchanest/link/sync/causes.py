"""The words for what is wrong with a stream. Each text names one cause, its size and its fix."""

import math
from collections.abc import Sequence

from dwchanest.link.sync.tones import Tone
from dwchanest.model.frame_warnings import CANCELLED, MISTIMED
from dwchanest.model.sounding import Sounding

# A preamble up to this share of a frame late follows inserted samples; any later, lost ones.
LATEST_SHARE = 0.25

BROKEN = (
    "a frame was dropped, since its pilots stop part of the way, as when samples are lost; "
    "lower the sample rate, or enlarge the radios' buffers"
)
UNLIKE_CHIRPS = (
    "the beams change between the two chirps of each pair of the preamble, so one end switches "
    "about a symbol late or early; set that end's offset_s in Beam Switching"
)


def chains_named(sounding: Sounding, chains: Sequence[int]) -> str:
    """Return the words for some of the receive chains."""
    if len(chains) == sounding.rx_chains:
        return "the receive chain" if len(chains) == 1 else "every receive chain"
    return f"receive chain{'s' * (len(chains) > 1)} {', '.join(map(str, chains))}"


def hertz(value: float) -> str:
    """Return a frequency with its sign and three digits."""
    scale, unit = next(
        (s, u) for s, u in ((1e6, "MHz"), (1e3, "kHz"), (1, "Hz")) if abs(value) >= s or s == 1
    )
    return f"{value / scale:+.3g} {unit}"


def off_time(late: float, period: float) -> str:
    """Samples went missing or were added, so that a preamble came `late` samples late."""
    if 0 < late < LATEST_SHARE * period:
        return (
            f"a frame was dropped, since {_samples(late)} inserted, as in a transmit underrun; "
            "lower the sample rate, or enlarge the transmitter's buffers"
        )
    return lost(-late % period)


def lost(count: float | None) -> str:
    """Samples went missing."""
    return (
        f"a frame was dropped, since {'samples were' if count is None else _samples(count)} lost, "
        "as in an overflow; lower the sample rate, or enlarge the receiver's buffers"
    )


def repeated(count: int) -> str:
    """Samples came twice."""
    return (
        f"a frame was dropped, since a buffer of {count:,} samples was repeated; update the "
        "radio's driver, or enlarge its buffers"
    )


def spurs(sounding: Sounding, tones: Sequence[Tone]) -> str:
    """Tones were subtracted."""
    first, more = tones[0], len(tones) - 1
    return (
        f"a spur at {hertz(first.frequency * sounding.sample_rate)} from the centre, "
        f"{round(first.level_db):+d} dB against the rest, "
        f"{CANCELLED}{f', and {more} more' * bool(more)}; find its source, or tune away from it"
    )


def clipping(share: float) -> str:
    """The converter is overdriven."""
    return f"{100 * share:.2g}% of the samples are clipped; lower the receive gain"


def quantisation(steps: float) -> str:
    """The converter is underdriven."""
    return (
        f"quantisation makes most of the noise, since the RMS level is only {steps:.1f} converter "
        "steps; raise the receive gain, or record more bits"
    )


def swapped(sounding: Sounding, chains: Sequence[int]) -> str:
    """The spectrum is inverted."""
    if len(chains) < sounding.rx_chains:
        return (
            f"I and Q are swapped on {chains_named(sounding, chains)}; give --swap-iq-on "
            f"{','.join(map(str, chains))}, or swap_iq={list(chains)} (Swap I/Q in Companion)"
        )
    return (
        "I and Q are swapped, so the spectrum is inverted; if the receiver does that, give "
        "--swap-iq, or swap_iq=True (Swap I/Q in Companion); if the transmitter does, mend it there"
    )


def misaligned(where: str) -> str:
    """Each I is paired with the Q of another sample, in the wrong order."""
    return (
        f"I and Q are swapped and a sample apart on {where}, as when one number is missing from "
        "interleaved I/Q; check the header's size, and the driver"
    )


def late_rail(where: str, samples: float) -> str:
    """Q is `samples` later than I."""
    late, other = "QI" if samples > 0 else "IQ"
    return (
        f"I/Q timing: {late} is {abs(samples):.2g} sample{'s' * (abs(samples) > 1.05)} later than "
        f"{other} on {where}; delay {other} by as much, or correct the driver"
    )


def stuck_rail(where: str, rail: str) -> str:
    """The samples are real."""
    return f"I/Q fault: {rail} is stuck on {where}, so its samples are real; check that input"


def imbalance(where: str, image: complex) -> str:
    """The samples are x + image · conj(x)."""
    ratio = (1 - image) / (1 + image)
    return (
        f"IQ imbalance of {abs(20 * math.log10(abs(ratio))):.1f} dB and "
        f"{abs(math.degrees(math.atan2(ratio.imag, ratio.real))):.0f}° on {where} leaves an image "
        f"at {20 * math.log10(abs(image)):.0f} dB; run the radio's IQ calibration"
    )


def other_oscillator(where: str, offset_hz: float) -> str:
    """A chain has a carrier offset of its own."""
    return (
        f"the carrier is about {hertz(offset_hz)} from the others' on {where}, so it is on another "
        "oscillator; give all chains one local oscillator or reference, then calibrate"
    )


def late_chain(where: str, samples: float) -> str:
    """A chain's frames start elsewhere."""
    return (
        f"frames come {abs(samples):,.0f} samples {'late' if samples > 0 else 'early'} on {where}; "
        "start all chains on one timed command"
    )


def late_beams(late_s: float) -> str:
    """Beams change inside the FFT windows."""
    when, fix = ("after", "lower") if late_s > 0 else ("before", "raise")
    return (
        f"{MISTIMED} {abs(late_s) * 1e6:.2g} µs {when} the strongest path's symbols "
        f"arrive; {fix} that end's offset_s in Beam Switching by nearly as much"
    )


def compression(level_db: float) -> str:
    """The symbols hold third-order products of the pilots."""
    return (
        f"an amplifier compresses the signal, and adds distortion at {level_db:.0f} dB; lower the "
        "transmit peak or gain"
    )


def transmit_image(level_db: float) -> str:
    """The symbols hold the mirror image of the pilots."""
    return (
        f"the transmitter's IQ imbalance leaves an image at {level_db:.0f} dB; run its IQ "
        "calibration"
    )


def leakage(level_db: float) -> str:
    """The symbols hold the transmitter's carrier."""
    return f"the transmitter's carrier leaks at {level_db:.0f} dB; run its DC offset calibration"


def wrong_rate(sounding: Sounding, ratio: float) -> str:
    """The samples were taken `ratio` times as fast as the sounding says."""
    error = abs(ratio - 1)
    size = f"about {round(error * 1e5) * 10} ppm" if error < 1e-3 else f"{error:.2%}"
    return (
        f"the sample rate is {size} {'above' if ratio > 1 else 'below'} the transmitter's: "
        f"{sounding.sample_rate * ratio / 1e6:.5g} MS/s if that sent at the sounding's "
        f"{sounding.sample_rate / 1e6:.5g}; set one rate that both radios can make, or resample"
    )


def mistuned(offset_hz: float) -> str:
    """The carrier offset is beyond the search."""
    return (
        f"the carrier offset is about {hertz(offset_hz)}, beyond a fifth of the band; tune both "
        "radios to one frequency"
    )


def retuned(step_hz: float) -> str:
    """The receiver's frequency was changed."""
    return (
        f"the receiver was retuned by {hertz(step_hz)}, which changes each chain's phase; "
        "calibrate again, and check the sounding's carrier_hz"
    )


def _samples(count: float) -> str:
    return "1 sample was" if round(count) == 1 else f"{count:,.0f} samples were"
