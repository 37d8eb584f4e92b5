"""The block that plays measured channel matrices (CSI) into the estimator."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio.dwchanest._base import WORK_DONE, SyncBlock
from gnuradio.dwchanest._messages import dict_to_pmt
from gnuradio.dwchanest._tags import FRAME_START
from gnuradio.dwchanest.pilot_extractor import buffer_items

from dwchanest.files.csi.demo import demo_csi
from dwchanest.files.csi.frames import csi_observations, frame_times_s
from dwchanest.files.csi.read import read_csi
from dwchanest.model import checks
from dwchanest.model.csi import Csi


def make_csi(path: str | os.PathLike[str], **settings: Any) -> Csi:
    """Do as `dwchanest.read_csi`, for Companion's fields: an empty or zero one is not given.

    The name `demo` gives ten simulated frames.
    """
    given: dict[str, Any] = {
        k: v for k, v in settings.items() if not isinstance(v, str | int | float) or v
    }
    return demo_csi() if path == "demo" else read_csi(path, **given)


class csi_source(SyncBlock):
    """Sends one vector a frame, as `pilot_extractor` does, tagged `frame_start`.

    Args:
        csi: a `Csi`, or a file for `make_csi`.
        repeat: start again after the last frame; frame numbers and times go on rising.
        frame_period_s: the time between frames, in place of the file's. Tracking needs either.
        settings: for a file, those of `dwchanest.read_csi`.

    Attributes:
        sounding: for the estimator and the blocks behind it.
    """

    def __init__(
        self,
        csi: Csi | str | os.PathLike[str],
        *,
        repeat: bool = False,
        frame_period_s: float | None = None,
        **settings: Any,
    ) -> None:
        if isinstance(csi, Csi) and settings:
            raise ValueError(f"{', '.join(settings)} describes a file; leave it out with a Csi")
        self._csi = csi if isinstance(csi, Csi) else make_csi(csi, **settings)
        self.sounding = self._csi.sounding
        size = int(np.prod(self.sounding.observation_shape))
        super().__init__("csi_source", None, [(np.complex64, (size,))])
        self.enlarge_output_buffers(buffer_items(size))
        self._repeat = checks.flag("repeat", repeat)
        self._times_s = frame_times_s(self._csi, frame_period_s)

    def start(self) -> bool:
        """Go back to the first frame."""
        self._frames = self._played()
        return True

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Send the next frames. One with NaN goes out as NaN, for the estimator to flag."""
        first, made = self.nitems_written(0), 0
        for out, (y, info) in zip(output_items[0], self._frames, strict=False):
            output_items[0][made] = np.nan if y is None else y.reshape(np.shape(out))
            self.add_item_tag(
                0, first + made, FRAME_START, dict_to_pmt(info | {"frame": first + made})
            )
            made += 1
        return made or WORK_DONE

    def _played(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        times_s, count = self._times_s, len(self._csi.frames)
        while True:
            yield from csi_observations(self._csi, times_s, range(count))
            if not self._repeat:
                return
            if times_s is not None:
                times_s = times_s + np.ptp(times_s) * count / max(count - 1, 1)
