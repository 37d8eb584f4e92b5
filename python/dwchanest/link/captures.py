"""From separate captures of one looped symbol to pilots with a common timing.

A capture that starts elsewhere in the loop has a phase ramp over its pilots. All captures see the
same delays, through other beams, so they lie in one small subspace once their ramps are gone.
Each is given the ramp that makes it likeliest under the covariance of the others.
"""

import itertools

import numpy as np

from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.model.types import ComplexArray, FloatArray

# Ramps are tried in steps of a sample over this, and then interpolated.
_OVERSAMPLING = 16
# The covariance is loaded with these shares of its trace in turn. Heavy loading brings all captures
# to the majority's timing, and light loading brings out the weak paths, which refine it.
_LOADINGS = (1.0, 0.1, 0.01, 0.01, 1e-3, 1e-3, 1e-4, 1e-4)


def pilots_of(sounding: Sounding, captures: ComplexArray) -> ComplexArray:
    """Return y (P, R, K) for `captures` (P, R, n), averaged and without their carrier offset."""
    s = sounding
    periods = captures.shape[2] // s.fft_len
    captures = captures[..., : periods * s.fft_len]
    if 0 not in s.pilot_carriers:
        captures = captures - captures.mean(axis=2, keepdims=True)
    # Without a second period the offset's fraction is unknown, and taken as none.
    turns = np.angle(np.vdot(captures[..., : -s.fft_len], captures[..., s.fft_len :])) / (2 * np.pi)
    captures = captures * np.exp(-2j * np.pi * turns / s.fft_len * np.arange(captures.shape[2]))
    bodies = captures.reshape(*captures.shape[:2], periods, s.fft_len).mean(axis=2)
    spectra = np.fft.fft(bodies, norm="ortho")
    return spectra[..., (s.pilot_carriers + _whole_offset(s, spectra)) % s.fft_len]


def aligned_with_each_other(sounding: Sounding, y: ComplexArray) -> ComplexArray:
    """Return `y` with the ramp for each symbol that is likeliest under the others' covariance."""
    carriers, size = sounding.pilot_carriers, _OVERSAMPLING * sounding.fft_len
    scale = np.linalg.norm(y)
    y = y / scale
    order = np.argsort(-np.sum(abs(y) ** 2, axis=(1, 2)))
    lags = ((carriers - carriers[:, None]) % size).ravel()
    for turn, loading in enumerate(_LOADINGS):
        # At first the covariance grows from the strongest capture, one by one.
        rows = (y if turn else y[order[:1]]).reshape(-1, len(carriers))
        precision = np.linalg.inv(rows.T @ rows.conj() + loading * np.eye(len(carriers)))
        for p in order if turn else order[1:]:
            if turn:
                precision = _updated(precision, y[p], -1)
            terms = (precision * (y[p].conj().T @ y[p])).ravel()
            by_lag = np.bincount(lags, terms.real, size) + 1j * np.bincount(lags, terms.imag, size)
            y[p] *= _ramp(sounding, _peak(-np.fft.ifft(by_lag).real) / _OVERSAMPLING)
            precision = _updated(precision, y[p], 1)
    return y * scale


def ramps_to(sounding: Sounding, y: ComplexArray, predicted: ComplexArray) -> ComplexArray:
    """Return the ramps and phases (P, 1, K) that make each symbol of `y` most like `predicted`."""
    products = np.sum(y * predicted.conj(), axis=1)
    delays = [_peak(_profile(sounding, each[None])) / _OVERSAMPLING for each in products]
    ramps = np.array([_ramp(sounding, delay) for delay in delays])
    phases = np.angle(np.sum(products * ramps, axis=1))
    return (ramps * np.exp(-1j * phases[:, None]))[:, None]


def into_window(sounding: Sounding, y: ComplexArray) -> ComplexArray:
    """Return `y` with its strongest path a third of the way into the delay window."""
    s = sounding
    profile = np.zeros(_OVERSAMPLING * s.fft_len)
    for symbol, sent in itertools.product(y, s.pilots[0]):
        profile += _profile(s, symbol * sent.conj())
    first_s, last_s = delay_window_s(s)
    wanted = (first_s + (last_s - first_s) / 3) * s.sample_rate
    return y * _ramp(s, _peak(profile) / _OVERSAMPLING - wanted)


def _whole_offset(sounding: Sounding, spectra: ComplexArray) -> int:
    """Return the subcarriers by which the pilots have moved: the fewest, if several fit alike."""
    power, comb = np.sum(abs(spectra) ** 2, axis=(0, 1)), np.zeros(sounding.fft_len)
    comb[sounding.pilot_carriers] = 1
    match = np.fft.ifft(np.fft.fft(power) * np.fft.fft(comb).conj()).real
    # A quarter of one pilot's worth.
    near = match >= match.max() - match.max() / comb.sum() / 4
    return int(min(sounding.carriers[np.fft.fftshift(near)], key=abs))


def _ramp(sounding: Sounding, delay: float) -> ComplexArray:
    """Return what takes `delay` samples out of the pilots."""
    return np.exp(2j * np.pi * sounding.pilot_carriers * delay / sounding.fft_len)


def _profile(sounding: Sounding, rows: ComplexArray) -> FloatArray:
    """Return the power at each oversampled delay, summed over `rows` (count, K)."""
    grid = np.zeros((len(rows), _OVERSAMPLING * sounding.fft_len), complex)
    grid[:, sounding.pilot_carriers] = rows
    return np.sum(abs(np.fft.ifft(grid)) ** 2, axis=0)


def _updated(precision: ComplexArray, rows: ComplexArray, sign: int) -> ComplexArray:
    """Return the inverse of the covariance with `rows` added or taken out (Woodbury)."""
    rows = np.ascontiguousarray(rows)
    image = precision @ rows.T
    inner = sign * np.eye(len(rows)) + rows.conj() @ image
    return precision - image @ np.linalg.solve(inner, image.conj().T)


def _peak(values: FloatArray) -> float:
    """Return the place of the highest of cyclic `values`, between samples."""
    place = int(values.argmax())
    before, peak, after = values[np.arange(place - 1, place + 2) % len(values)]
    bend = before - 2 * peak + after
    return place + (float(before - after) / (2 * bend) if bend < 0 else 0.0)
