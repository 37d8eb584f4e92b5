"""Writes SigMF as the samples come, with the sounding attached."""

import errno
import os
import warnings
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
import sigmf
from numpy.typing import ArrayLike

import dwchanest
from dwchanest.files.archives import ARCHIVE_SUFFIXES
from dwchanest.files.atomic import (
    FilePath,
    as_path,
    blaming,
    move_into_place,
    partial_name,
    replacing,
    require_regular,
    write_all,
)
from dwchanest.files.datasets import SOUNDING_KEY, TIME_KEY, VERSION_KEY
from dwchanest.files.recording_forms import COLLECTION, DATA, META
from dwchanest.files.soundings import self_contained_table
from dwchanest.files.text import FORMAT_VERSION, require_size
from dwchanest.link.sync.ledger import Time
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding, require_sounding

SAMPLE_TYPE = np.dtype("<c8")
# The metadata is written again at a gap, but less often as it grows, so that many gaps stay cheap.
_REWRITE_GROWTH = 1.05


def recording_paths(path: FilePath, overwrite: bool) -> tuple[Path, Path]:
    """Return the metadata and data files that `path` stands for, if they may be written."""
    base = as_path(path)
    if base.name.lower().endswith((COLLECTION, *ARCHIVE_SUFFIXES)):
        raise ValueError(f"{base} names an archive or a collection; end it in {META}")
    if base.suffix.lower() in (META, DATA):
        base = base.with_suffix("")
    elif base.is_dir():
        require_regular(base)
    meta, data = (require_regular(f"{base}{suffix}") for suffix in (META, DATA))
    for file in (meta, data):
        if file.exists() and not overwrite:
            cause = "this recording exists; give another name, or ask to overwrite it"
            raise FileExistsError(errno.EEXIST, cause, str(file))
    return meta, data


class RecordingWriter:
    """Writes a `cf32_le` recording with its chains interleaved. Use it in a `with` statement.

    A new recording is valid from its first sample on, so even a crash keeps it. One that
    overwrites another grows as NAME.partial, and takes the name only when it is closed complete.

    Args:
        path: NAME.sigmf-meta, or NAME.
        sounding: is attached, so that the recording alone is enough to estimate.
        chains: by default the sounding's receive chains.
        overwrite: whether an earlier recording of that name may be replaced.
        tuned_hz: the radios' centre frequency, where that is not the carrier.
        description: for `core:description`.
    """

    def __init__(
        self,
        path: FilePath,
        sounding: Sounding,
        *,
        chains: int | None = None,
        overwrite: bool = False,
        tuned_hz: float | None = None,
        description: str = "",
    ) -> None:
        chains = require_sounding(sounding).rx_chains if chains is None else chains
        self.chains = checks.whole_number("chains", chains, 1, limits.MAX_CHAINS)
        self.length = 0
        self._targets = self._files = recording_paths(path, checks.flag("overwrite", overwrite))
        if any(target.exists() for target in self._targets):
            meta = partial_name(self._targets[0], META, DATA)
            self._files = meta, meta.with_suffix(DATA)
        self._global = _global_fields(sounding, self.chains, description)
        self._frequency_hz = checks.real_number("tuned_hz", tuned_hz or sounding.carrier_hz)
        self._captures = [self._capture(0)]
        self._data = self._files[1].open("xb", buffering=0)
        try:
            self._save_metadata()
        except BaseException:
            self.discard()
            raise

    @property
    def path(self) -> Path:
        """The metadata file, once the recording is complete."""
        return self._targets[0]

    def write(self, samples: ArrayLike) -> None:
        """Append samples of shape (chains, n)."""
        block = checks.numeric_array("samples", samples)
        if block.ndim != 2 or len(block) != self.chains:
            raise ValueError(f"samples has shape {block.shape}; give ({self.chains} chains, n)")
        interleaved = np.ascontiguousarray(block.T, SAMPLE_TYPE)
        with blaming(self._files[1]):
            write_all(self._data, interleaved.ravel().view(np.uint8).data)
        self.length += len(interleaved)

    def mark(self, *, lost: int | None = 0, rx_time: Time | None = None) -> None:
        """Start a new capture at the next sample.

        Args:
            lost: how many samples are missing before it; None for an unknown number.
            rx_time: the radio's time at that sample, as whole seconds and a fraction.
        """
        last = self._captures[-1]
        index = last["core:global_index"] + self.length - last["core:sample_start"]
        # An index that starts over is the only way to tell of a gap of unknown length.
        capture = self._capture(0 if lost is None else index + checks.whole_number("lost", lost, 0))
        if rx_time is not None:
            capture[TIME_KEY] = [int(rx_time[0]), float(rx_time[1])]
        if last["core:sample_start"] == self.length:
            self._captures.pop()
        self._captures.append(capture)
        if len(self._captures) >= _REWRITE_GROWTH * self._captures_saved or not self.length:
            self._save_metadata()

    def set_sample_rate(self, sample_rate: float) -> None:
        """Record that the radio in fact has this rate. A recording has only one."""
        if self.length:
            raise ValueError(
                f"the sample rate changed to {sample_rate:,.12g} after {self.length:,} samples, "
                "but a recording has only one; start another"
            )
        self._global["core:sample_rate"] = checks.positive_number("sample_rate", sample_rate)
        self._save_metadata()

    def set_frequency(self, tuned_hz: float) -> None:
        """Record that the radio is tuned to this from the next sample on."""
        self._frequency_hz = checks.real_number("tuned_hz", tuned_hz)
        if self._captures[-1]["core:sample_start"] < self.length:
            self.mark()
        self._captures[-1]["core:frequency"] = self._frequency_hz
        self._save_metadata()

    def close(self, complete: bool = True) -> None:
        """Finish the recording. Without `complete`, or with no samples, an earlier one stays."""
        if self._data.closed:
            return
        if not self.length:
            self.discard()
            return
        with self._data, blaming(self._files[1]):
            os.ftruncate(self._data.fileno(), self.length * self.chains * SAMPLE_TYPE.itemsize)
        if not complete:
            with suppress(OSError):
                self._save_metadata()
            warnings.warn(f"the samples so far are in {self._files[0]}", stacklevel=2)
            return
        self._save_metadata()
        for file, target in reversed(list(zip(self._files, self._targets, strict=True))):
            with blaming(target):
                move_into_place(file, target)

    def discard(self) -> None:
        """Stop, and remove what was written. After `close` it does nothing."""
        if not self._data.closed:
            self._data.close()
            for file in self._files:
                file.unlink(missing_ok=True)

    def _capture(self, index: int) -> dict[str, Any]:
        return {
            "core:sample_start": self.length,
            "core:global_index": index,
            "core:frequency": self._frequency_hz,
        }

    def _save_metadata(self) -> None:
        metadata = {"global": self._global, "captures": self._captures, "annotations": []}
        text = sigmf.SigMFFile(metadata).dumps() + "\n"
        require_size(self._files[0], len(text))
        with replacing(self._files[0], recording=True) as draft:
            draft.write_text(text, encoding="utf-8")
        self._captures_saved = len(self._captures)

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close(complete=error is None)


def _global_fields(sounding: Sounding, chains: int, description: str) -> dict[str, Any]:
    extension = {"name": "dwchanest", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
    return {
        "core:datatype": "cf32_le",
        "core:sample_rate": sounding.sample_rate,
        "core:num_channels": chains,
        "core:recorder": f"gr-dwchanest {dwchanest.__version__}",
        "core:description": description or repr(sounding),
        "core:extensions": [extension],
        VERSION_KEY: FORMAT_VERSION,
        SOUNDING_KEY: self_contained_table(sounding),
    }
