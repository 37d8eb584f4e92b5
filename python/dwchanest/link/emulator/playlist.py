"""Which paths a channel plays in each frame, and with how much noise."""

from __future__ import annotations

from collections.abc import Sequence

from dwchanest.link.emulator.taps import check_delays
from dwchanest.model import checks
from dwchanest.model.observation import noise_var_for_snr
from dwchanest.model.paths import Paths, require_paths
from dwchanest.model.sounding import Sounding


class Playlist:
    """Steps of paths, one a frame, over and over.

    Attributes:
        marked: whether a frame has been marked. From then on only marked frames take a step, so
            the gaps between bursts use none up.
    """

    def __init__(self, sounding: Sounding, paths: Paths | Sequence[Paths]) -> None:
        self._sounding = sounding
        self._fixed_noise = 0.0
        self._snr_db: float | None = None
        self.load(paths)
        self.rewind()

    def load(self, paths: Paths | Sequence[Paths]) -> None:
        """Check new steps, and make the first of them the next frame's."""
        several = isinstance(paths, Sequence) and not isinstance(paths, str)
        steps = [require_paths(step) for step in (paths if several else [paths])]  # type: ignore[union-attr]
        if not steps:
            raise ValueError("the sequence of paths is empty; give Paths() for a step with none")
        for step in steps:
            check_delays(self._sounding, step)
        self._steps, self._next, self._fresh = steps, 0, True
        self._levels: dict[int, tuple[Paths, float]] = {}

    def rewind(self) -> None:
        """Start again, as before the first sample."""
        self._next, self._fresh = 0, True
        self.marked = False
        self._unit_noise: float | None = None

    def set_noise(self, noise_var: float, snr_db: float | None) -> None:
        """Take a variance for all steps, or an SNR for each."""
        noise_var = checks.real_number("noise_var", noise_var, 0.0)
        if snr_db is not None:
            snr_db = checks.real_number("snr_db", snr_db, -300.0)
            if noise_var:
                raise ValueError("both snr_db and noise_var are given; give one of them")
        self._fixed_noise, self._snr_db = noise_var, snr_db

    @property
    def may_change(self) -> bool:
        """Whether a frame that is not marked could bring other paths."""
        return self._fresh or (len(self._steps) > 1 and not self.marked)

    @property
    def first(self) -> Paths:
        """The first step."""
        return self._steps[0]

    def take_at_once(self) -> Paths:
        """Return the first step, for the rest of the frame under way."""
        self._fresh = False
        return self._steps[0]

    def begin_frame(self, marked: bool) -> Paths | None:
        """Return the paths of the frame that starts now, or None if the last ones go on."""
        if marked and not self.marked:
            self.marked, self._next = True, 0
        counts = marked or not self.marked
        changes = self._fresh or (counts and len(self._steps) > 1)
        paths = self._steps[self._next % len(self._steps)]
        self._next, self._fresh = self._next + counts, False
        return paths if changes else None

    def noise_var(self, paths: Paths) -> float:
        """Return the variance for the step that plays now.

        A step that delivers nothing has no SNR. It keeps the noise of the step before, or at the
        start takes that of the first step which does deliver.
        """
        if self._snr_db is None:
            return self._fixed_noise
        ahead = self._steps if self._unit_noise is None else []
        levels = map(self._level, (paths, *ahead))
        self._unit_noise = next(filter(None, levels), self._unit_noise or 0.0)
        return self._unit_noise * 10 ** (-self._snr_db / 10)

    def _level(self, paths: Paths) -> float:
        """Return the noise variance for an SNR of 0 dB, which is kept for the next round."""
        if id(paths) not in self._levels:
            self._levels[id(paths)] = paths, noise_var_for_snr(self._sounding, paths, 0.0)
        return self._levels[id(paths)][1]
