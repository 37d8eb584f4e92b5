"""A start for frames of a few antennas that a filter and unresolved echoes dominate.

Wi-Fi cards and cabled radios give these. A filter turns the phase by radians, which no linear step
follows, and a room puts more echoes into a few resolution cells than the frame has numbers. So the
start is one path, the filter from the unwrapped phase, and the echoes as a Gaussian process on each
antenna. On the measured Wi-Fi room it gives 1 path in place of 20.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.path_steps import start_model
from dwchanest.estimators.core.growth.proposals import response_basis
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.clusters import SPREAD_OF, Clusters, Taper
from dwchanest.model.hardware import Fault, Part, scatter_share
from dwchanest.model.paths import Paths
from dwchanest.model.types import ComplexArray, FloatArray

# The prior variance from which the filter's and the echoes' are learnt: about 20° and −7 dB.
FIRST_VARIANCE = 0.1


def can_start_filtered(ideal: IdealLink) -> bool:
    """Return whether the sounding measures a few antennas' responses, each over many pilots."""
    s = ideal.sounding
    symbols, chains, pilots = s.observation_shape
    if symbols * chains > SETTINGS.most_scatter_antennas or pilots < 3 * SETTINGS.scatter_taps:
        return False
    if (symbols, s.tx_chains, chains) != (s.tx.elements, 1, s.rx.elements) or not s.pilots.all():
        return False
    # Symbol p sends from element p, and chain r is element r.
    wirings = s.precoder.reshape(-1, symbols) != 0, s.combiner != 0
    return all((w == np.eye(w.shape[-1])).all() for w in wirings)


def filtered_start(ideal: IdealLink, y: ComplexArray) -> Climb:
    """Return the fit of one path with a filter and scatter to the scaled frame `y`."""
    space, s = ideal.problem.space, ideal.sounding
    rates = 2 * np.pi * ideal.offsets_hz / space.delays.per_s
    rows = (ideal.whitener @ y / s.pilots).reshape(-1, len(rates))
    signature = np.linalg.eigh(rows @ rows.conj().T)[1][:, -1]
    response = signature.conj() @ rows

    # The mean delay goes first, so that the phase can be unwrapped across gaps.
    order = np.argsort(rates)
    gaps = np.diff(rates[order])
    turns = (response[order][1:] * response[order][:-1].conj())[gaps < 1.5 * np.median(gaps)]
    delay = -np.angle(turns.sum()) / np.median(gaps)
    phases = np.empty(len(rates))
    phases[order] = np.unwrap(np.angle(response * np.exp(1j * rates * delay))[order])
    power = abs(response) ** 2 / np.mean(abs(response) ** 2)

    several = len(rows) > 1
    shapes = response_basis(ideal.offsets_hz, SETTINGS.response_order // (1 + several), False)
    basis = np.r_[shapes, [np.ones(len(rates)), np.full(len(rates), 1j), -1j * rates]]
    ridge = np.diag(np.r_[np.full(len(shapes), 1e-2), 0, 0, 0])
    logs = np.log(np.maximum(power, 1e-6)) / 2 + 1j * phases
    weighted = basis.conj() * power
    weights = np.linalg.solve((weighted @ basis.T).real + ridge, (weighted @ logs).real)

    # The direction is that of the signature alone, behind the filter and at no delay.
    frame = space.frame(1)
    alone = signature.reshape(*y.shape[:2], 1) * s.pilots * np.exp(-1j * rates * delay)
    frame.load(np.ascontiguousarray(ideal.colouring @ alone))
    found = ideal.problem.pursue(frame, most=1, least_share=0, least_energy=0, depth=0.5)[0]
    parameters = ideal.units.parameters(found)
    parameters[:, ideal.layout.delay] += weights[-1] / space.delays.per_s

    part = partial(Part, stage=None, variance=FIRST_VARIANCE, cost=SETTINGS.fault_cost)
    parts = [part(fault=Fault.RESPONSE, basis=shapes[:, None], weights=weights[None, :-3])]
    if several:
        delays, amplitudes = _taps()
        taps = np.exp(-1j * np.outer(delays, rates)) * amplitudes[:, None]
        taps = np.stack([taps, 1j * taps], axis=1).reshape(-1, 1, len(rates))
        parts.append(
            part(
                fault=Fault.SCATTER,
                channels=tuple(range(len(rows))),
                symbols=len(y),
                basis=taps,
                weights=np.zeros((len(rows), len(taps))),
            )
        )
    model = replace(start_model(ideal, y, parameters), parts=tuple(parts))
    return Climb(ideal, y, model, SETTINGS.scatter_tolerance)


def scatter_clusters(ideal: IdealLink, parts: tuple[Part, ...], paths: Paths) -> Clusters:
    """Return the scatter among `parts` as a cluster behind each of the `paths`."""
    part = next((part for part in parts if part.fault is Fault.SCATTER), None)
    if part is None or not len(paths):
        return Clusters()
    s, (delays, amplitudes) = ideal.sounding, _taps()
    lags_s = delays / ideal.problem.space.delays.per_s
    fading = np.ascontiguousarray(part.weights).view(complex) * amplitudes
    fading = fading.reshape(s.tx.elements, s.rx.elements, -1)
    tx, rx, lags = (np.eye(size, dtype=complex) for size in fading.shape)
    mean_s = amplitudes**2 @ lags_s
    # Each antenna fades on its own, so nothing is known of the spreads in angle.
    unknown = {name: np.full(len(paths), np.inf) for name in SPREAD_OF.values()}
    unknown["delay_spread_s"][:] = np.sqrt(amplitudes**2 @ (lags_s - mean_s) ** 2)
    return Clusters(
        **{name: getattr(paths, name) for name in SPREAD_OF} | {"delay_s": paths.delay_s + mean_s},
        **unknown,
        power=abs(paths.gain) ** 2 * scatter_share(parts),
        tapers=tuple(Taper(gain * fading, tx, rx, lags, lags_s - mean_s) for gain in paths.gain),
    )


def _taps() -> tuple[FloatArray, FloatArray]:
    """Return the delays and amplitudes of taps that follow the path and die away exponentially.

    That they only follow it makes the first arrival count most: 1° better than symmetric taps.
    """
    delays = SETTINGS.scatter_step * np.arange(SETTINGS.scatter_taps)
    powers = np.exp(-delays / SETTINGS.scatter_decay)
    return delays, np.sqrt(powers / powers.sum())
