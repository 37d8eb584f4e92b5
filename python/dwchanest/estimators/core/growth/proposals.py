"""Parts that a fit might grow, each with the predicted rise of the ELBO.

A factor f on some samples lowers the residual by 2 Re(f* − 1)·match − |f − 1|²·energy, where match
is the signal's product with the residual there and energy is its own. Every proposal is a way to
sum those two over symbols, channels and pilots. The full fit then decides.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import i0e

from dwchanest.estimators.core.elbo import complexity
from dwchanest.estimators.core.growth.fit import Fit, Model
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.hardware import Fault, Part, Stage
from dwchanest.model.types import ComplexArray, FloatArray

# Prior variances among which a proposal chooses: from 0.02° to several turns.
VARIANCES = np.logspace(-7, 1.5, 18)
# Longer runs of symbols are searched on this many boundaries.
MOST_BOUNDARIES = 256


class Proposal(NamedTuple):
    """A larger model, and the nats by which it is predicted to raise the ELBO.

    Attributes:
        rise: after every cost.
        key: tells proposals apart, so that one that failed is not tried again.
        model: where its fit starts.
    """

    rise: float
    key: object
    model: Model


class Sums(NamedTuple):
    """Match and energy at one stage, in noise variances, each of shape (C, P, K)."""

    stage: Stage | None
    match: ComplexArray
    energy: FloatArray


def hardware_proposals(fit: Fit, to_beat: float) -> Iterator[Proposal]:
    """Yield every hardware part that the fit lacks and could take.

    Args:
        fit: with at least one path.
        to_beat: stages whose parts cannot score more than this are passed over.
    """
    ideal, unit = fit.ideal, 1 / fit.noise_var
    match, energy = fit.signal.conj() * fit.residual, abs(fit.signal).astype(float) ** 2
    common = Sums(None, unit * match.sum(axis=1)[None], unit * energy.sum(axis=1)[None])
    candidates = [_response(ideal, common)]
    if ideal.in_time:
        candidates += [_in_time(ideal, common, fit.model.phases is not None)]
    bounds = _upper_bounds(fit)
    for stage, channels in ideal.stages.items():
        chains = stage in (Stage.TX_CHAIN, Stage.RX_CHAIN)
        if not _is_affordable(fit, channels) or bounds[chains] - SETTINGS.fault_cost < to_beat:
            continue
        inputs, mixed, outputs = fit.ports(stage)
        back = unit * np.einsum("cprk,prk->cpk", outputs.conj(), fit.residual)
        reach = unit * np.sum(abs(outputs).astype(float) ** 2, axis=2)
        sums = Sums(stage, mixed.conj() * back, abs(mixed) ** 2 * reach)
        candidates.append(_gains(sums))
        if chains:
            candidates += [_chain_offsets(ideal, sums), _response(ideal, sums)]
            if channels > 2 and _is_affordable(fit, 2 * channels**2):
                candidates.append(_mixing(stage, inputs, back, reach))

    present = {key_of(part) for part in fit.model.parts}
    for rise, part in (pair for group in candidates for pair in group):
        if (
            rise > part.cost
            and key_of(part) not in present
            and _is_affordable(fit, part.weights.size)
        ):
            model = replace(fit.model, parts=(*fit.model.parts, part))
            yield Proposal(rise - part.cost, key_of(part), model)
    if ideal.in_time and ideal.problem.space.delays.seen:
        yield from _timing_step(fit, common)
    ripples = any(part.fault is Fault.GAIN_RIPPLE for part in fit.model.parts)
    if ideal.in_time and fit.model.phases is None and not ripples:
        data = (common.match + common.energy)[0].sum(axis=1)
        rise = np.sum(np.log(i0e(2 * abs(data))) + 2 * (abs(data) - data.real))
        model = replace(fit.model, phases=np.angle(data), phase_cost=SETTINGS.fault_cost)
        yield Proposal(float(rise) - SETTINGS.fault_cost, "free phases", model)


def drift_part(ideal: IdealLink) -> Part:
    """Return a residual CFO and clock offset, each of about 2 radians over the frame."""
    time = np.linspace(-0.5, 0.5, len(ideal.times_s))[:, None]
    rates = 2 * np.pi * ideal.problem.space.delays.turns
    basis = 1j * np.stack([time * np.ones_like(rates), time * rates])
    return Part(
        fault=Fault.DRIFT, stage=None, basis=basis, weights=np.zeros((1, 2)), variance=4.0, cost=0.0
    )


def key_of(part: Part) -> object:
    """Return what tells a part from all others, whatever its weights."""
    key = part.fault, part.stage, part.channels
    if part.basis is not None and part.fault in (Fault.GAIN_STEP, Fault.TIMING_STEP):
        return *key, *np.flatnonzero(part.basis[-1].any(axis=1))[[0, -1]]
    return key


def _is_affordable(fit: Fit, columns: int) -> bool:
    return columns * fit.y.size <= SETTINGS.most_jacobian_entries and columns <= 1024


def _upper_bounds(fit: Fit) -> tuple[float, float]:
    """Return about the most that parts of elements, and of chains, could explain."""
    frames, unit = fit.frames, 1 / fit.noise_var
    match = np.einsum("lprk,prk->lpr", frames.conj(), fit.residual)
    own = np.sum(abs(frames) ** 2, axis=3)
    # Elements act alike on all pilots, so a free gain for each path and beam covers them.
    return float(unit * np.sum(abs(match) ** 2 / (own + 1e-30)) - 0.8 * own.size), math.inf


def _best_variance(curvature: FloatArray, slope: FloatArray) -> tuple[float, FloatArray, float]:
    """Return the rise, weights (C, n) and prior variance of a linear part, before its cost."""
    values, vectors = np.linalg.eigh(curvature)
    values, slope = np.maximum(values, 0), np.einsum("cij,ci->cj", vectors, slope)
    ridge = 1 / (2 * VARIANCES[:, None, None])
    rises = np.sum(slope**2 / (values + ridge) - np.log1p(values / ridge) / 2, axis=(1, 2))
    best = int(rises.argmax())
    weights = np.einsum("cij,cj->ci", vectors, slope / (values + ridge[best]))
    return float(rises[best]), weights, float(VARIANCES[best])


def _linear(
    fault: Fault, sums: Sums, basis: ComplexArray, axis: int, cost: float
) -> tuple[float, Part]:
    """Return a factor for every channel, with a `basis` (n, P or K) along `axis`, 1 or 2."""
    match, energy = sums.match.sum(axis=3 - axis), sums.energy.sum(axis=3 - axis)
    curvature = ((basis.conj() * energy[:, None]) @ basis.T).real
    rise, weights, variance = _best_variance(curvature, (match @ basis.conj().T).real)
    return rise, Part(
        fault=fault,
        stage=sums.stage,
        channels=tuple(range(len(match))),
        basis=np.expand_dims(basis, 3 - axis),
        weights=weights,
        variance=variance,
        cost=cost,
    )


def response_basis(offsets_hz: FloatArray, order: int, with_delay: bool) -> ComplexArray:
    """Return the logarithms of smooth responses that are 1 at the band's centre, shape (n, K)."""
    order = min(len(offsets_hz) // 3, order)
    place = 2 * (offsets_hz - offsets_hz.min()) / np.ptp(offsets_hz) - 1
    # A filter's Chebyshev coefficients fall off about as the square of their degree.
    shapes = (chebvander(place, order) - chebvander(0.0, order)).T[1:]
    shapes /= np.maximum(np.arange(1, order + 1)[:, None] / 2, 1) ** 2
    return np.concatenate([shapes, 1j * shapes[not with_delay :]])


def _response(ideal: IdealLink, sums: Sums) -> Iterator[tuple[float, Part]]:
    """Yield a response for all chains, which leaves delay to the paths, or one for each."""
    if len(ideal.offsets_hz) >= 6:
        each = sums.stage is not None
        basis = response_basis(ideal.offsets_hz, SETTINGS.response_order // (1 + each), each)
        yield _linear(Fault.RESPONSE, sums, basis, 2, SETTINGS.fault_cost)


def _gains(sums: Sums) -> Iterator[tuple[float, Part]]:
    """Yield a complex gain for every channel, and another amplitude for the one most in need."""
    match, energy = sums.match.sum(axis=(1, 2)), sums.energy.sum(axis=(1, 2)) + 1e-30
    count, basis = len(match), np.array([1, 1j])[:, None, None]
    rise, change, variance = _best_variance(
        energy[:, None, None] * np.eye(2), np.c_[match.real, match.imag]
    )
    logs = _log_gain(1 + change @ [1, 1j])
    logs -= logs.real.mean()
    yield (
        rise,
        Part(
            fault=Fault.GAINS,
            stage=sums.stage,
            channels=tuple(range(count)),
            basis=basis,
            weights=np.c_[logs.real, logs.imag],
            variance=variance,
            cost=SETTINGS.fault_cost,
        ),
    )
    # The others' common amplitude follows, which adds to what one channel can explain.
    explained = match.real**2 / energy / np.maximum(1 - energy / energy.sum(), 0.1)
    # Of two channels either could be at fault, and a weak one is likelier than a strong one.
    worst = int(explained.argmax() if count > 2 else np.argmin(match.real / energy))
    weights = _log_gain(np.maximum(1 + match.real / energy, 0)[worst]).real
    yield _single(Fault.LEVEL, sums.stage, worst, basis[:1], [weights], explained[worst], count)


def _chain_offsets(ideal: IdealLink, sums: Sums) -> Iterator[tuple[float, Part]]:
    """Yield a delay of the one chain that it helps most, and likewise a frequency offset."""
    space = ideal.problem.space
    if space.delays.seen:
        rates = 2 * np.pi * ideal.offsets_hz / space.delays.per_s
        reach = min(space.delays.usual.span / 2, SETTINGS.longest_chain_delay)
        yield from _ramp(Fault.DELAY, sums, -rates, 2, reach)
    if ideal.in_time:
        rates = ideal.times_s / ideal.times_s.std()
        yield from _ramp(Fault.FREQUENCY, sums, rates, 1, min(np.pi / (rates[1] - rates[0]), 200))


def _ramp(
    fault: Fault, sums: Sums, rates: FloatArray, axis: int, reach: float
) -> Iterator[tuple[float, Part]]:
    """Yield the phase `rates` · weight on one channel; with a constant phase, if that pays."""
    match, energy = sums.match.sum(axis=3 - axis), sums.energy.sum(axis=3 - axis)
    small = (match.imag @ rates) / (energy @ rates**2 + 1e-30)
    grid = np.arange(-reach, reach, 0.25)
    # Each channel tries the grid, and its own Gauss-Newton step.
    peaks = np.c_[
        (match + energy) @ np.exp(-1j * np.outer(rates, grid)),
        np.sum((match + energy) * np.exp(-1j * np.outer(small, rates)), axis=1),
    ]
    before = (match + energy).sum(axis=1)[:, None]
    # A constant phase that would help by itself is no evidence for a ramp.
    options = 2 * (peaks.real - abs(before)), 2 * (abs(peaks) - abs(before)) - SETTINGS.outlier_cost
    with_phase = bool(options[1].max() > 1.2 * options[0].max())
    explained = options[with_phase]
    channel, index = np.unravel_index(explained.argmax(), explained.shape)
    weights = [np.r_[grid, small[channel]][index], np.angle(peaks[channel, index])]
    basis = np.expand_dims(1j * np.stack([rates, np.ones_like(rates)]), 3 - axis)
    size = 1 + with_phase
    yield _single(
        fault, sums.stage, int(channel), basis[:size], weights[:size], explained.max(), len(match)
    )


def _mixing(
    stage: Stage, inputs: ComplexArray, back: ComplexArray, reach: FloatArray
) -> Iterator[tuple[float, Part]]:
    count = len(inputs)
    rows = np.stack([inputs, 1j * inputs], axis=1).reshape(2 * count, -1)
    curvature = ((rows.conj() * reach.reshape(count, 1, -1)) @ rows.T).real
    rise, weights, variance = _best_variance(
        curvature, (back.reshape(count, -1) @ rows.conj().T).real
    )
    yield (
        rise,
        Part(
            fault=Fault.MIXING,
            stage=stage,
            channels=tuple(range(count)),
            basis=None,
            weights=weights,
            variance=variance,
            cost=SETTINGS.fault_cost,
        ),
    )


def _in_time(ideal: IdealLink, sums: Sums, free_phases: bool) -> Iterator[tuple[float, Part]]:
    """Yield the factors that change from symbol to symbol."""
    symbols = len(ideal.times_s)
    time, degree = (np.arange(symbols) + 0.5) / symbols, np.arange(1, min(symbols, 64))[:, None]
    if not free_phases:
        # The modes of a random walk, and a ramp. With drift, some phase noise is expected.
        walk = 1j * np.r_[np.cos(np.pi * degree * time) / degree, [2 * time - 1]]
        cost = SETTINGS.least_rise if ideal.problem.drift else SETTINGS.fault_cost
        yield _linear(Fault.PHASE_NOISE, sums, walk, 1, cost)
    # With free phases too, any direction would fit.
    if symbols <= MOST_BOUNDARIES and not free_phases:
        yield _linear(Fault.GAIN_RIPPLE, sums, np.eye(symbols) + 0j, 1, SETTINGS.fault_cost)

    match, energy = sums.match[0], sums.energy[0]
    first, last, run_match, run_energy = runs(match.sum(axis=1), energy.sum(axis=1))
    rest = np.maximum(energy.sum() - run_energy, 1e-9 * energy.sum())
    explained = abs(run_match) ** 2 / (run_energy + 1e-30) * energy.sum() / rest
    best = int(explained.argmax())
    inside = ((np.arange(symbols) >= first[best]) & (np.arange(symbols) < last[best]))[:, None]
    ratio = (1 + run_match[best] / (run_energy[best] + 1e-30)) / (1 - run_match[best] / rest[best])
    log, basis = _log_gain(ratio), np.stack([inside, 1j * inside])
    yield _single(
        Fault.GAIN_STEP, None, 0, basis, [log.real, log.imag], explained[best], len(first)
    )


def _timing_step(fit: Fit, sums: Sums) -> Iterator[Proposal]:
    """Yield a jump in delay at the likeliest symbol, in the place of any drift that stood in."""
    ideal, model, data = fit.ideal, fit.model, (sums.match + sums.energy)[0]
    per_s, now = ideal.problem.space.delays.per_s, float(data.real.sum())
    parts = list(model.parts)
    for index, part in enumerate(parts):
        if part.fault is Fault.DRIFT:
            data = data * np.exp(part.log_gain()[:, 0])
            parts[index] = replace(part, weights=0 * part.weights)
    rates, grid = -2 * np.pi * ideal.offsets_hz / per_s, np.arange(-40, 41) / 4
    early = np.cumsum(data @ np.exp(-1j * np.outer(rates, grid)), axis=0)
    early, late = early[:-1], early[-1] - early[:-1]
    explained = 2 * (abs(early).max(axis=1) + abs(late).max(axis=1) - now)
    last = int(explained.argmax())
    before, after = abs(early[last]).argmax(), abs(late[last]).argmax()
    later = (np.arange(len(data)) > last)[:, None]
    basis = 1j * np.stack([later * rates, later * np.ones_like(rates)])
    weights = [grid[after] - grid[before], np.angle(late[last, after] * early[last, before].conj())]
    rise, part = _single(Fault.TIMING_STEP, None, 0, basis, weights, explained[last], len(data))
    if before != after and rise > part.cost and key_of(part) not in map(key_of, parts):
        parameters = model.parameters.copy()
        parameters[:, ideal.layout.delay] += grid[before] / per_s
        model = replace(model, parameters=parameters, parts=(*parts, part))
        yield Proposal(rise - part.cost, key_of(part), model)


def runs(*values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the first and one past the last of each run, short of the whole, and its sums."""
    count = len(values[0])
    edges = np.unique(np.linspace(0, count, min(count, MOST_BOUNDARIES) + 1).round().astype(int))
    first, last = (edges[index] for index in np.triu_indices(len(edges), 1))
    first, last = (index[last - first < count] for index in (first, last))
    totals = (np.concatenate([[0], np.cumsum(v)]) for v in values)
    return first, last, *(total[last] - total[first] for total in totals)


def _single(
    fault: Fault,
    stage: Stage | None,
    channel: int,
    basis: ComplexArray,
    weights: list[Any],
    explained: float,
    choices: int,
) -> tuple[float, Part]:
    """Return a factor on one channel, which was the best of so many `choices`."""
    return explained - complexity(explained, len(weights)), Part(
        fault=fault,
        stage=stage,
        channels=(channel,),
        basis=basis.astype(complex),
        weights=np.array([weights], float),
        variance=max(float(np.mean(np.square(weights))), VARIANCES[0]),
        cost=SETTINGS.fault_cost + math.log(choices),
    )


def _log_gain(gain: ComplexArray) -> ComplexArray:
    """Return the logarithm of a gain, which starts no lower than −40 dB."""
    return np.log(np.maximum(abs(gain), 1e-2)) + 1j * np.angle(gain)
