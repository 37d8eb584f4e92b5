"""The block that turns each frame's pilots into a message of paths."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._backlog import MAX_WAITING, Backlog
from gnuradio.dwchanest._base import SyncBlock
from gnuradio.dwchanest._blas import OneBlasThread
from gnuradio.dwchanest._frame_log import FrameLog
from gnuradio.dwchanest._messages import paths_pdu, pdu
from gnuradio.dwchanest._tags import FRAME_START, tags_in
from numpy.typing import ArrayLike

from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import Estimator
from dwchanest.estimators.tracker import Tracker
from dwchanest.model import checks, limits
from dwchanest.model.calibration import Calibration
from dwchanest.model.frame_warnings import joined
from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray

PATHS = pmt.intern("paths")
CHANNEL = pmt.intern("channel")
PREDICTED = pmt.intern("predicted")

# A frame's estimate, unless it is broken, and the prediction from it, if one is wanted.
_Result = tuple[Estimate | None, Estimate | None]

# The scheduler can stop a block only between calls, so no call starts a frame after this long.
_LONGEST_CALL_S = 0.05
# How long a call with nothing new leaves the input alone: less than a radio's buffers hold.
_POLL_S = 5e-4
# Entries in one `channel` message, and in all that wait for one reader: 32 MiB of PMT.
_MAX_CHANNEL_ENTRIES = 2**22
_NO_TIME = (
    "The measured frames carry no time, so Doppler shifts and predictions are wrong. "
    "Give csi_source a frame period."
)


class vem_estimator(SyncBlock):
    """Estimates the paths in each vector from `pilot_extractor`.

    Port `paths` sends one PDU a frame. Port `channel` sends H, and with `track` port
    `predicted` sends the paths expected `predict_s` later. Neither costs anything unconnected.

    Args:
        sounding: the link.
        method: any method of `dwchanest.Estimator`.
        calibration: a `Calibration`, or the file that `dwchanest calibrate` wrote.
        track: use the frames before as each one's prior, and report ids and Doppler shifts.
        predict_s: how far port `predicted` looks ahead, such as until a beamformer's beams apply.
        live: never hold up the input: estimate the newest frame, and count the rest as skipped.
        channel_carriers: the signed subcarriers of port `channel`; by default, the pilots.
        options: the method's own, such as `max_paths`, `delay_range_s` or `num_paths`.

    Attributes:
        estimated: frames that gave an estimate.
        flagged: frames that held NaN or infinity. Their PDU has no paths, and the key `error`.
    """

    def __init__(
        self,
        sounding: Sounding,
        method: str = "coherent",
        *,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        track: bool = False,
        predict_s: float = 0.0,
        live: bool = False,
        channel_carriers: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        size = int(np.prod(require_sounding(sounding).observation_shape))
        super().__init__("vem_estimator", [(np.complex64, (size,))], None)
        self.estimated = self.flagged = self._skipped = self._skipped_upstream = 0
        self._sounding = sounding
        self._live = checks.flag("live", live)
        self._carriers = sounding.pilot_carriers
        if channel_carriers is not None:
            sounding.offsets_hz(channel_carriers)
            self._carriers = np.atleast_1d(channel_carriers).astype(int)
        self._track = checks.flag("track", track)
        self._make_solver = partial(_solver, sounding, method, calibration, self._track)
        self._solver, self._options = self._make_solver(options), options
        self.set_predict_s(predict_s)
        self._log = FrameLog(sounding)
        self._blas = OneBlasThread()
        self._worker: ThreadPoolExecutor | None = None
        self._job: tuple[Future[_Result], dict[str, Any]] | None = None
        self._first_is_taken = False
        self.message_port_register_out(PATHS)
        self.message_port_register_out(CHANNEL)
        self.message_port_register_out(PREDICTED)

    def set_squint(self, squint: bool) -> None:
        """Model beam squint or ignore it, from the next frame on. A tracker starts afresh."""
        self._solver = self._make_solver(self._options | {"squint": squint})

    def set_predict_s(self, predict_s: float) -> None:
        """Choose how far port `predicted` looks ahead, from the next frame on."""
        ahead_s = checks.real_number("predict_s", predict_s)
        if ahead_s < 0 or (ahead_s and not self._track):
            raise ValueError(f"predict_s is {ahead_s:g}; give 0 or more, and track=True to predict")
        self._predict_s = ahead_s

    @property
    def skipped(self) -> int:
        """How many frames a live block had no time for. They send no PDU."""
        return self._skipped + self._skipped_upstream

    def count_skipped(self, frames: int) -> None:
        """Count frames that the block upstream passed over. Only its thread may call this."""
        self._skipped_upstream += frames

    def start(self) -> bool:
        """Find the readers of the ports."""
        entries = len(self._carriers) * self._sounding.rx.elements * self._sounding.tx.elements
        most = int(np.clip(_MAX_CHANNEL_ENTRIES // max(entries, 1), 1, MAX_WAITING))
        self._paths_readers = Backlog(self, PATHS)
        self._predicted_readers = Backlog(self, PREDICTED)
        self._channel_readers = Backlog(self, CHANNEL, most)
        if self._channel_readers.has_readers:
            fix = "give fewer channel_carriers"
            limits.require_within("a channel message's size", entries, _MAX_CHANNEL_ENTRIES, fix)
        self._blas.hold()
        self._first_is_taken = False
        if self._live:
            self._worker = ThreadPoolExecutor(1, "vem_estimator")
        return True

    def stop(self) -> bool:
        """Wait for the worker. Its frame counts as skipped, since no reader is left to tell."""
        if self._worker is not None:
            self._worker.shutdown()
        self._skipped += self._job is not None
        self._worker = self._job = None
        self._blas.release()
        return True

    def work(self, input_items: list[ComplexArray], output_items: list[Any]) -> int:
        """Estimate every frame, or when live the newest."""
        frames, first = input_items[0], self.nitems_read(0)
        tags = {tag.offset - first: tag.value for tag in tags_in(self, 0, len(frames), FRAME_START)}
        return self._take_newest(frames, tags) if self._live else self._take_all(frames, tags)

    def _take_all(self, frames: ComplexArray, tags: dict[int, Any]) -> int:
        count = min(len(frames), self._room())
        if not count:
            time.sleep(_POLL_S)
        deadline = time.monotonic() + _LONGEST_CALL_S
        for index in range(count):
            info = self._info(tags.get(index))
            self._publish(self._estimate(frames[index], self._log.time_s), info)
            if time.monotonic() > deadline:
                return index + 1
        return count

    def _take_newest(self, frames: ComplexArray, tags: dict[int, Any]) -> int:
        """Give the worker the newest frame when it is free, and let the older ones go.

        One frame stays unconsumed until all is published. Otherwise the scheduler could end a
        finite run, and tell the readers so, ahead of the last message.
        """
        assert self._worker is not None
        newest = len(frames) - 1
        newest_is_taken = self._first_is_taken and newest == 0
        self._skipped += max(newest - self._first_is_taken, 0)
        if self._job is None and self._room():
            info = self._info(tags.get(newest))
            y, time_s = frames[newest].copy(), self._log.time_s
            self._job = self._worker.submit(self._estimate, y, time_s), info
            newest_is_taken = True
        patience_s = 0 if newest else _POLL_S
        if self._job is None:
            time.sleep(patience_s)
        elif wait([self._job[0]], patience_s).done:
            (future, info), self._job = self._job, None
            self._publish(future.result(), info)
            if newest_is_taken:
                self._first_is_taken = False
                return newest + 1
        self._first_is_taken = newest_is_taken
        return newest

    def _room(self) -> int:
        readers = self._paths_readers, self._channel_readers, self._predicted_readers
        return min(backlog.room() for backlog in readers)

    def _info(self, tag_value: Any) -> dict[str, Any]:
        return self._log.read(self.estimated + self.flagged + self._skipped, tag_value)

    def _estimate(self, y: ComplexArray, time_s: float) -> _Result:
        if not np.isfinite(y.view(np.float32)).all():
            return None, None
        y, solver = y.reshape(self._sounding.observation_shape), self._solver
        if isinstance(solver, Estimator):
            return solver.estimate(y), None
        estimate, ahead_s = solver.update(y, time_s), self._predict_s
        is_wanted = ahead_s and self._predicted_readers.has_readers
        return estimate, solver.predict(time_s + ahead_s) if is_wanted else None

    def _publish(self, result: _Result, info: dict[str, Any]) -> None:
        estimate, predicted = result
        of_stream = info.pop("warnings", ())
        if estimate is None:
            self.flagged += 1
            if "error" not in info:
                self.warn("a frame holds NaN or infinity, and is flagged")
                info["error"] = "the frame holds NaN or infinity"
            estimate = _nothing(self._sounding)
        else:
            self.estimated += 1
            if self._channel_readers.has_readers:
                channel = estimate.channel(self._carriers)
                axes = {"carriers": self._carriers, "shape": np.array(channel.shape)}
                self.message_port_pub(CHANNEL, pdu(info | axes, channel))
        if of_stream:
            warnings = joined(of_stream, estimate.warnings, estimate.poor_fit)
            estimate = replace(estimate, warnings=warnings)
        if self._track and self._sounding.measured and info["rx_time"] is None:
            self.warn(_NO_TIME)
            estimate = replace(estimate, warnings=(*estimate.warnings, _NO_TIME))
        info.update(estimated=self.estimated, flagged=self.flagged, skipped=self.skipped)
        self.message_port_pub(PATHS, paths_pdu(estimate, info))
        if self._predicted_readers.has_readers:
            predicted = replace(predicted, warnings=estimate.warnings) if predicted else estimate
            self.message_port_pub(PREDICTED, paths_pdu(predicted, info))


def _solver(
    sounding: Sounding, method: str, calibration: Any, track: bool, options: dict[str, Any]
) -> Estimator | Tracker:
    if isinstance(calibration, str | os.PathLike):
        from dwchanest.files.calibrations import read_calibration

        calibration = read_calibration(calibration) if calibration else None
    if not track:
        return Estimator(sounding, method, calibration=calibration, **options)
    if method != "coherent":
        raise ValueError(f"track follows paths with the coherent method, not {method!r}; drop one")
    return Tracker(sounding, calibration=calibration, **options)


def _nothing(sounding: Sounding) -> Estimate:
    """Return the estimate of a flagged frame, so that every PDU has the same keys."""
    std = Deviations(*np.zeros((6, 0)))
    return Estimate(sounding=sounding, paths=Paths(), std=std, noise_var=np.nan, explained=np.nan)
