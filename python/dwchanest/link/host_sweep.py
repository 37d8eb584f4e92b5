"""Beam sweeps that the host steps: set a beam, capture, repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import FrameIntake
from dwchanest.link import captures
from dwchanest.link.stepping import beams_of, distinct_beams
from dwchanest.model import checks
from dwchanest.model.calibration import Calibration
from dwchanest.model.frame_warnings import with_warnings
from dwchanest.model.observation import simulate
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray

SetBeam = Callable[[int], object]
# The captures are aligned with a fit of this many paths, for so many rounds each. With few at
# first, a capture that is off cannot make a false path that would hold it there.
_PATHS_IN_STAGES = (2, 3, 4, 5, 6, 10)
_ROUNDS = 8
# A start from too few paths can go astray, so these are tried until one ends in a good fit.
_FIRST_PATHS = (2, 4, 1)
_OUT_OF_LINE = (
    f"{_PATHS_IN_STAGES[-1]} paths do not describe the sweep, so its captures may be out of line "
    "and give false paths. Calibrate the arrays, or time the captures and pass aligned=True."
)


class HostSweep:
    """Makes frames from one capture a symbol, for `Estimator(sweep.sounding, symbol_phase="free")`.

    The transmitter plays `waveform` in a loop throughout. Captures may start anywhere in that
    loop, with any phase, and the radios may have a carrier offset. The scene must hold still for
    a sweep.

    One CFO is found for the sweep, given two periods a capture. Timing comes first from the delays
    that captures share, and then from the paths that an estimator fits. Delays are relative, with
    the strongest path a third of the way into the window. Narrow beams that each see a single path
    say little of the delays between paths: use `aligned=True` or wide beams for those.

    Args:
        sounding: gives the arrays, the pilots' subcarriers, and the beams of each capture.
        set_beam: sets the receiver to `rx_beams[index]`; None if its beams are fixed.
        capture: returns samples that were all taken after the beams settled, shape (R chains, n).
            n is at least `fft_len`, and each further `fft_len` is averaged in.
        set_tx_beam: sets the transmitter to `tx_beams[index]`.
        aligned: whether all captures start at one place in the loop, as timed ones on a shared
            clock can. Otherwise their timing is found from the paths that they have in common.
        calibration: of the hardware, to find that timing with. It is not taken out of the frames.

    Attributes:
        sounding: the given one, with the first symbol's pilots in every symbol and no preamble.
        waveform: complex64, shape (T chains, fft_len).
        rx_beams: the distinct settings in order of first use, shape (count, elements, chains).
        tx_beams: likewise.
    """

    def __init__(
        self,
        sounding: Sounding,
        set_beam: SetBeam | None,
        capture: Callable[[], ArrayLike],
        *,
        set_tx_beam: SetBeam | None = None,
        aligned: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        given = require_waveform(sounding)
        pilots = np.broadcast_to(given.pilots[0], given.pilots.shape)
        s = self.sounding = replace(given, pilots=pilots, preamble=False)
        spectrum = np.zeros((s.tx_chains, s.fft_len), complex)
        spectrum[:, s.pilot_carriers] = s.pilots[0]
        self.waveform = np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)
        self._capture, self._aligned = capture, checks.flag("aligned", aligned)
        self._intake = FrameIntake(s, calibration)
        self._steps: list[tuple[SetBeam, list[int]]] = []
        self.tx_beams = self._add_end("tx", "set_tx_beam", set_tx_beam)
        self.rx_beams = self._add_end("rx", "set_beam", set_beam)

    def measure(self) -> ComplexArray:
        """Run one sweep, and return its y, shape (P symbols, R chains, K pilots).

        If the captures' timing stays in doubt, y carries that warning into its estimate.
        """
        s, taken = self.sounding, []
        for symbol in range(s.symbols):
            for set_beam, rows in self._steps:
                if not symbol or rows[symbol] != rows[symbol - 1]:
                    set_beam(rows[symbol])
            taken.append(self._checked(self._capture(), symbol))
        length = min(samples.shape[1] for samples in taken)
        y = captures.pilots_of(s, np.stack([samples[:, :length] for samples in taken]))
        if self._aligned or not y.any():
            return captures.into_window(s, y)
        y = captures.into_window(s, captures.aligned_with_each_other(s, y))
        tries = []
        for count in _FIRST_PATHS:
            tries.append(self._aligned_with_paths(y, count))
            if not tries[-1][1].poor_fit:
                return tries[-1][0]
        return with_warnings(max(tries, key=lambda each: each[1].explained)[0], [_OUT_OF_LINE])

    def _aligned_with_paths(self, y: ComplexArray, first: int) -> tuple[ComplexArray, Estimate]:
        """Fit paths and the captures' timing in turns, starting from a fit of `first` paths."""
        actual, take = self._intake.actual, self._intake.take
        fit = Coherent(actual, max_paths=first, symbol_phase="free").estimate(take(y))
        for count in _PATHS_IN_STAGES:
            method = Coherent(actual, max_paths=max(count, first))
            for _ in range(_ROUNDS if len(fit.paths) else 0):
                y = y * captures.ramps_to(actual, take(y), simulate(actual, fit.paths))
                fit = method.plane_waves(take(y))
        return y, fit

    def _add_end(self, end: str, name: str, set_beam: SetBeam | None) -> ComplexArray:
        beams = beams_of(self.sounding, end)
        firsts, rows = distinct_beams(beams)
        if callable(set_beam):
            self._steps.append((set_beam, rows))
        elif set_beam is not None or len(firsts) > 1:
            raise ValueError(
                f"{name} is {set_beam!r}, and the sounding has {len(firsts)} {end} beam settings; "
                "give a function that takes a setting's index"
            )
        return beams[firsts]

    def _checked(self, capture: ArrayLike, symbol: int) -> ComplexArray:
        s = self.sounding
        # A copy, since a vendor's library may fill the same buffer again.
        samples = np.array(checks.finite_array(f"capture {symbol}", capture, complex), ndmin=2)
        if samples.ndim != 2 or len(samples) != s.rx_chains or samples.shape[1] < s.fft_len:
            raise ValueError(
                f"capture {symbol} has shape {samples.shape}; return ({s.rx_chains} receive "
                f"chains, at least {s.fft_len} samples)"
            )
        return samples
