"""The block that turns each message of paths into a message of beams."""

import os
from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._base import BasicBlock
from gnuradio.dwchanest._blas import OneBlasThread
from gnuradio.dwchanest._messages import beams_message, estimate_from_pdu

from dwchanest.files.calibrations import read_calibration
from dwchanest.link.beams.beamforming import beamform
from dwchanest.model import checks
from dwchanest.model.calibration import Calibration
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding

PATHS = pmt.intern("paths")
BEAMS = pmt.intern("beams")


class beamformer(BasicBlock):
    """Answers each PDU on port `paths` with hybrid beams on port `beams`.

    The answer is a dictionary of `precoder` and `combiner` (the analog matrices), `digital_tx`,
    `digital_rx`, `gains`, `rate`, `digital_rate`, `squint` and `frame`. Where there are no paths
    it holds `frame` and `error` alone, which sends an emulator back to the sounding's beams.
    In a moving scene, feed it from the estimator's port `predicted`.

    Args:
        sounding: the link.
        streams: at most as many as either end has chains.
        noise_var: per antenna, for a transmit power of 1; by default, each message's own.
        bits: of the phase shifters; 0 is continuous.
        squint: False gives analog beams that ignore it, for comparison.
        equal_power: the same power on every stream, in the place of water-filling.
        calibration: a `Calibration`, or the file that `dwchanest calibrate` wrote.
        live: answer only the newest of the messages that wait.

    Attributes:
        designed: messages that were answered with beams.
        empty: messages that had no paths.
        skipped: messages that a live block had no time for.
    """

    def __init__(
        self,
        sounding: Sounding,
        streams: int = 1,
        *,
        noise_var: float | None = None,
        bits: int = 0,
        squint: bool = True,
        equal_power: bool = False,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        live: bool = False,
    ) -> None:
        if isinstance(calibration, str | os.PathLike):
            calibration = read_calibration(calibration) if calibration else None
        options: dict[str, Any] = dict(
            streams=streams, bits=bits, equal_power=equal_power, calibration=calibration
        )
        # A first design refuses bad arguments now, and not at every message.
        trial_noise = 1.0 if noise_var is None else noise_var
        beamform(sounding, Paths(0, 0, 0, 1), noise_var=trial_noise, squint=squint, **options)
        super().__init__("beamformer", None, None)
        self.designed = self.empty = self.skipped = 0
        self._sounding, self._options, self._noise_var = sounding, options, noise_var
        self._live, self._blas = checks.flag("live", live), OneBlasThread()
        self.set_squint(squint)
        self.listen("paths", self._answer)
        self.message_port_register_out(BEAMS)

    def set_squint(self, squint: bool) -> None:
        """Choose, from the next message on, between beams that allow for squint and ignore it."""
        self._squint = checks.flag("squint", squint)

    def start(self) -> bool:
        """Keep BLAS to one thread, as the matrices are small."""
        self._blas.hold()
        return True

    def stop(self) -> bool:
        """Give BLAS its threads back."""
        self._blas.release()
        return True

    def _answer(self, message: Any) -> None:
        if self._live and self.nmsgs(PATHS):
            self.skipped += 1
            return
        estimate, info = estimate_from_pdu(message, self._sounding)
        frame, squint = info.get("frame"), self._squint
        if not (estimate.paths.gain.any() or len(estimate.clusters)):
            self.empty += 1
            cause = info.get("error", "the frame has no paths")
            self.message_port_pub(BEAMS, beams_message(frame=frame, error=cause))
            return
        noise_var = estimate.noise_var if self._noise_var is None else self._noise_var
        if np.isnan(noise_var):
            raise ValueError("the PDU has no noise_var; add it, or give the block one")
        beams = beamform(
            self._sounding, estimate, noise_var=noise_var, squint=squint, **self._options
        )
        keys = ("digital_tx", "digital_rx", "gains", "rate", "digital_rate")
        more = {key: getattr(beams, key) for key in keys} | {"frame": frame, "squint": squint}
        self.designed += 1
        self.message_port_pub(BEAMS, beams_message(beams.analog_tx, beams.analog_rx, **more))
