"""The parts that grew, as warnings: each names a cause, its size, and what to do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.growth.grown import Grown
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.hardware import Fault, Part, Stage, scatter_share
from dwchanest.model.noise import CHAINS, PILOTS, SYMBOLS, margin
from dwchanest.model.types import BoolArray, FloatArray

DB_PER_NEPER = 20 / np.log(10)
# A channel this far down is called dead, and phases this far apart make angles doubtful.
DEAD_DB = -20.0
DOUBTFUL_PHASE_DEG = 2.0
# So many paths at one delay, and few at any other, are one path behind a faulty array.
LEAST_GROUP = 4
CALIBRATE = "`dwchanest calibrate`"


class Finding(NamedTuple):
    """A warning, and whether the angles can be trusted in spite of its cause."""

    text: str
    mended: bool = True


def findings(grown: Grown) -> list[Finding]:
    """Return what the grown fit says of the hardware and the scene, the gravest first."""
    model, ideal = grown.model, grown.fit.ideal
    sizes = _sizes(grown)
    found = [
        finding
        for part, size in zip(model.parts, sizes, strict=True)
        if size > SETTINGS.least_named_share and (finding := _of_part(ideal, part))
    ]
    found += _of_noise(grown)
    if model.phases is not None and model.phase_cost:
        found.append(
            Finding(
                "The phase jumps or turns between symbols, as with unlocked radios or beams set "
                'one by one; this was fitted. Pass symbol_phase="free" (--symbol-phase free).'
            )
        )
    if model.phases is not None and _most_at_one_delay(grown) > len(model.phases) / 8:
        found.append(
            Finding(
                "With a free phase for each symbol, so many paths at one delay cannot be told from "
                "wrong phases. Use more beams or bandwidth, or lock the radios.",
                mended=False,
            )
        )
    doppler_hz = abs(model.parameters[:, ideal.layout.doppler]).max(initial=0)
    if doppler_hz:
        found.append(
            Finding(
                f"Paths move inside the frame, with Doppler shifts up to {doppler_hz:.0f} Hz; they "
                "were fitted, and gains refer to its middle. A shorter frame would need no fit."
            )
        )
    return sorted(dict.fromkeys(found), key=lambda finding: finding.mended)


def paths_come_in_groups(q: Posterior, space: PathSpace) -> bool:
    """Return whether many paths share one delay, or several have a twin that differs at one end.

    Scenes all but never do that to within the error bars, and a fault of an array does.
    """
    variances = np.einsum("laa->la", q.covariance)[:, : space.coordinates]
    apart, allowed = abs(q.points[:, None] - q.points), 3 * np.sqrt(variances[:, None] + variances)
    if space.delays.seen and len(q.gains):
        together = apart[q.strongest, :, -1] < np.minimum(
            allowed[q.strongest, :, -1], RESOLUTION / 2
        )
        if together.sum() >= max(LEAST_GROUP, 0.75 * len(together)):
            return True
    same = (apart < np.minimum(allowed, RESOLUTION / 12)) | ~space.seen
    for part in space.parts if all(space.seen[part].any() for part in space.parts) else ():
        alike = same[:, :, -1] & same[:, :, part].all(axis=2)
        leaders = (alike.sum(axis=1) > 1) & ~np.tril(alike, -1).any(axis=1)
        if np.count_nonzero(leaders) > 1:
            return True
    return False


def _most_at_one_delay(grown: Grown) -> int:
    delays = grown.fit.ideal.units.points(grown.model.parameters)[:, -1]
    return int(np.sum(abs(delays[:, None] - delays) < RESOLUTION, axis=1).max(initial=0))


def _sizes(grown: Grown) -> list[float]:
    """Return the share of the signal's energy that each part changes."""
    fit, sizes = grown.fit, []
    signal = float(np.vdot(fit.signal, fit.signal).real) + 1e-300
    for part in grown.model.parts:
        if part.basis is None:
            sizes.append(float(np.sum(part.weights**2)) / len(part.channels))
        elif part.fault is Fault.SCATTER:
            sizes.append(scatter_share((part,)))
        elif part.stage is None:
            change = abs(np.exp(part.log_gain()) - 1) ** 2
            sizes.append(float(np.sum(change * abs(fit.signal) ** 2)) / signal + change.mean() / 2)
        else:
            change = abs(np.exp(part.log_gain()) - 1) ** 2
            sizes.append(float(change.mean()) * len(part.channels) / fit.ideal.stages[part.stage])
    return sizes


def _of_part(ideal: IdealLink, part: Part) -> Finding | None:
    rate = ideal.sounding.sample_rate
    samples = float(part.weights[0, 0]) / ideal.problem.space.delays.per_s * rate
    kind = part.stage.value if part.stage else ""
    one = f"{kind.capitalize()} {part.channels[0]}"
    if part.fault is Fault.MIXING:
        return Finding(
            f"The {kind}s are mixed with each other: in the wrong order, doubled or coupled, so "
            f"the angles at that end cannot be trusted. Check the cabling, then run {CALIBRATE}.",
            mended=False,
        )
    if part.fault is Fault.SCATTER:
        share = scatter_share((part,))
        return Finding(
            f"Echoes too close to resolve, or errors of the array, hold {share / (1 + share):.0%} "
            "of the power. They are in the channel as a cluster, and widen the error bars. "
            "Calibrate, or use more antennas or bandwidth."
        )
    logs = part.log_gain()
    level_db, phase_deg = DB_PER_NEPER * logs.real, np.degrees(logs.imag)
    if part.fault is Fault.GAINS:
        return _of_gains(
            kind, level_db.ravel(), phase_deg.ravel(), part.stage in ideal.steering_stages
        )
    if part.fault is Fault.LEVEL:
        return _of_level(one, float(level_db.mean()))
    if part.fault is Fault.DELAY:
        size = f"{abs(samples):.1f} samples ({abs(samples) / rate * 1e9:.3g} ns)"
        return Finding(
            f"{one} is {size} {'late' if samples > 0 else 'early'}; this skew was mended. Start "
            f"the chains together, or keep the delay with {CALIBRATE}."
        )
    if part.fault is Fault.FREQUENCY:
        offset_hz = part.weights[0, 0] / ideal.times_s.std() / (2 * np.pi)
        return Finding(
            f"{one} is {offset_hz:+.0f} Hz from the others, so it has another oscillator and its "
            f"phase is unknown. Share one local oscillator, then run {CALIBRATE}.",
            mended=False,
        )
    if part.fault is Fault.RESPONSE:
        whose = f"The {kind}s' responses differ" if kind else "The response varies"
        return Finding(
            f"{whose} by {np.ptp(level_db, axis=2).max():.1f} dB and "
            f"{np.ptp(phase_deg, axis=2).max():.0f}° across the band, as from a filter's droop, a "
            "cable or very close echoes; this was mended, and is not in the channel. "
            f"{CALIBRATE} can keep it."
        )
    run = _listed(abs(logs).max(axis=(1, 2)) > 0, "symbol")
    if part.fault is Fault.GAIN_STEP:
        step_db, step_deg = DB_PER_NEPER * part.weights[0, 0], np.degrees(part.weights[0, 1])
        if step_db < DEAD_DB:
            return Finding(f"The signal was lost in {run}; that was left out. Check the stream.")
        return Finding(
            f"The gain steps by {step_db:+.1f} dB and {_wrapped(step_deg):+.0f}° in {run}; this "
            "was mended. Turn off the AGC."
        )
    if part.fault is Fault.TIMING_STEP:
        return Finding(
            f"The timing jumps by {abs(samples):.1f} samples in {run}, so samples were "
            f"{'inserted' if samples > 0 else 'lost'}; this was mended. Check the stream."
        )
    if part.fault is Fault.GAIN_RIPPLE:
        return Finding(
            f"The level changes by {level_db.std():.1f} dB RMS from symbol to symbol, as from "
            "compression, clipping or an AGC; this was mended. Fix the gains, and lower them."
        )
    if part.fault is Fault.PHASE_NOISE and not ideal.problem.drift:
        return Finding(
            f"The phase wanders by {np.ptp(phase_deg):.0f}° over the frame, from phase noise or a "
            "frequency offset; this was mended. Pass drift=True where that is usual."
        )
    return None


def _of_gains(kind: str, level_db: FloatArray, phase_deg: FloatArray, steers: bool) -> Finding:
    alive = level_db > np.median(level_db) + DEAD_DB
    turns = np.exp(1j * np.radians(phase_deg[alive]))
    spread_deg = float(np.sqrt(np.mean(np.angle(turns * turns.sum().conj(), deg=True) ** 2)))
    dead = "" if alive.all() else f" ({_listed(~alive, 'number')} dead)"
    sizes = f"The {kind}s differ by {level_db[alive].std():.1f} dB and {spread_deg:.0f}° RMS{dead}"
    if spread_deg < DOUBTFUL_PHASE_DEG or not steers:
        return Finding(f"{sizes}; this was mended. {CALIBRATE} can keep the gains.")
    return Finding(
        f"{sizes}. That was fitted, but a tilt of the phases looks like a turn of every angle at "
        f"that end. Check the order of the {kind}s, then run {CALIBRATE} with one known angle.",
        mended=False,
    )


def _of_level(one: str, level_db: float) -> Finding:
    if level_db < DEAD_DB:
        return Finding(f"{one} is dead, and was left out. Check its cable, power and gain.")
    return Finding(
        f"{one} is {abs(level_db):.1f} dB {'weaker' if level_db < 0 else 'stronger'} than the "
        f"others; this was mended. Check its cable and gain, or run {CALIBRATE}."
    )


def _of_noise(grown: Grown) -> Iterator[Finding]:
    noise, s = grown.model.noise, grown.fit.ideal.sounding
    symbols, chains, pilots = noise.axes
    rows = "transmit element" if s.measured else "symbol"
    for chain in np.flatnonzero(~chains.present):
        yield _of_level(f"{Stage.RX_CHAIN.value.capitalize()} {chain}", -np.inf)
    for levels, name, labels in ((symbols, rows, None), (pilots, "subcarrier", s.pilot_carriers)):
        if not levels.present.all():
            missing = _listed(~levels.present, name, labels)
            yield Finding(f"There are only zeros in {missing}, left out as lost. Check the stream.")

    def loud(axis: int) -> tuple[BoolArray, str]:
        levels = noise.axes[axis]
        ratios = (
            levels.variances
            / np.sort(levels.variances[levels.present])[
                len(levels.present[levels.present]) // 2 - (axis == CHAINS)
            ]
        )
        return ratios > 2, f"up to {10 * np.log10(ratios.max()):.0f} dB above the noise"

    steps = [p.weights[0, 0] for p in grown.model.parts if p.fault is Fault.GAIN_STEP]
    which, size = loud(SYMBOLS)
    # A gain step behind the noise scales that too.
    if which.any() and np.ptp(np.log(symbols.variances)) > 2 * np.sum(np.abs(steps)) + np.log(2):
        yield Finding(
            f"A burst of interference or a break in the stream, {size}, hit "
            f"{_listed(which, rows)}; those samples count for less. Look for another transmitter."
        )
    which, size = loud(PILOTS)
    if which.any():
        yield Finding(
            f"A spur or other interference, {size}, lies on "
            f"{_listed(which, 'subcarrier', s.pilot_carriers)}; those samples count for less. "
            "Retune, or move the pilots."
        )
    which, size = loud(CHAINS)
    if which.any():
        yield Finding(
            f"The noise on receive {_listed(which, 'chain')} is {size} of the others; those "
            "samples count for less. Check the gain and shielding."
        )
    if noise.distortion is not None:
        fit = grown.fit
        added = fit.noise_var * margin(fit.present, SYMBOLS) @ (noise.distortion - 1)
        signal = margin(abs(fit.signal) ** 2, SYMBOLS) @ noise.distortion
        if (evm_db := 10 * np.log10(added / signal)) > SETTINGS.least_named_evm_db:
            yield Finding(
                f"The noise grows with the signal (EVM {evm_db:.0f} dB), as from compression, "
                "clipping or phase noise; strong symbols count for less. Lower the gains."
            )


def _wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


def _listed(chosen: BoolArray, name: str, labels: np.ndarray | None = None) -> str:
    """Return the `chosen` members as words, such as `symbols 8 to 11` or `subcarriers −3, 12`."""
    numbers = np.sort(np.flatnonzero(chosen) if labels is None else labels[chosen])
    if len(numbers) == 1:
        return f"{name} {numbers[0]}"
    if len(numbers) > 2 and (np.diff(numbers) == 1).all():
        return f"{name}s {numbers[0]} to {numbers[-1]}"
    more = f" and {len(numbers) - 6} more" if len(numbers) > 6 else ""
    return f"{name}s {', '.join(map(str, numbers[:6]))}{more}"
