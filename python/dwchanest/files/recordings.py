"""Recordings, read in blocks so that any length takes little memory."""

import copy
import itertools
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dwchanest.files.archives import DAMAGE
from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.datasets import SOUNDING_KEY, Dataset, Span
from dwchanest.files.numbers import counted
from dwchanest.files.recording_forms import datasets_of, in_chain_order
from dwchanest.files.recording_writer import RecordingWriter
from dwchanest.files.sounding_reader import recipe_from_table
from dwchanest.files.text import FileError, naming
from dwchanest.link.sync.ledger import Time, later
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

__all__ = ["Block", "Recording", "RecordingWriter"]

# Over all chains: small enough to stay in the cache, large enough that calls cost nothing.
_BLOCK_SAMPLES = 2**18
# Radios report the rate and frequency that they achieve, a little off what they were asked for.
_RATE_TOLERANCE = 1e-5
_TUNING_TOLERANCE_CARRIERS = 0.01
# Rounded positions pass; this much turns an element's phase by at most 7°.
_GEOMETRY_TOLERANCE_WAVELENGTHS = 0.02


class Block(NamedTuple):
    """Consecutive samples of every chain.

    Attributes:
        samples: complex64, shape (chains, n).
        lost: how many samples are missing just before them; None if an unknown number are.
        time: of the first sample, where the recording states it.
    """

    samples: ComplexArray
    lost: int | None = 0
    time: Time | None = None


class Recording:
    """Samples of all receive chains, in one file or several.

    Args:
        paths: a SigMF recording, collection or archive; or a list of recordings or of raw files,
            in the order of the chains unless they state theirs.
        datatype: of raw files, as SigMF names it. GNU Radio's complex type, cf32_le, by default.
    """

    def __init__(
        self, paths: FilePath | Sequence[FilePath], *, datatype: str | None = None
    ) -> None:
        listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not listed:
            raise ValueError("no recording is named; give at least one file")
        self._datasets = in_chain_order(
            [one for path in listed for one in datasets_of(as_path(path), datatype)]
        )
        self.label = ", ".join(map(str, listed))
        self.channels = sum(dataset.channels for dataset in self._datasets)
        self._spans = _shared_spans(self._datasets)
        self.length = sum(spans[0].length for spans in self._spans)

    @property
    def datatype(self) -> str:
        """The SigMF type that the first chain's samples are read as."""
        return self._datasets[0].datatype

    def read_as(self, datatype: str) -> "Recording":
        """Return the same bytes, taken for samples of another type."""
        other = copy.copy(self)
        other._datasets = [replace(dataset, datatype=datatype) for dataset in self._datasets]
        other._spans = _shared_spans(other._datasets)
        other.length = sum(spans[0].length for spans in other._spans)
        return other

    @cached_property
    def sounding(self) -> Sounding | None:
        """The sounding that the recording was made with, if it is attached."""
        for dataset in self._datasets:
            if dataset.sounding_table is not None:
                with naming(f"{dataset.label} ({SOUNDING_KEY})"):
                    if not isinstance(dataset.sounding_table, dict):
                        raise ValueError("this is not a sounding; remove it, or mend it")
                    return recipe_from_table(dataset.sounding_table, None).build()
        return None

    def sounding_for(self, given: Sounding | None, tuned_hz: float | None = None) -> Sounding:
        """Return `given`, or else the attached sounding, once it is checked against the recording.

        Args:
            given: overrides the attached sounding.
            tuned_hz: what the radios were tuned to, if that is an intermediate frequency.
        """
        sounding = self.sounding if given is None else require_waveform(given)
        if sounding is None:
            raise FileError(
                self.label, "no sounding is attached; give the one it was made with (--sounding)"
            )
        self._check_channels(sounding)
        self._check_geometry(sounding)
        for dataset in self._datasets:
            with naming(dataset.label):
                _check_rate(dataset, sounding)
                self._check_tuning(dataset, sounding, tuned_hz)
        if given is not None and self.sounding is not None and not _alike(given, self.sounding):
            warnings.warn(
                f"{self.label} was made with other pilots, beams or arrays than the given "
                "sounding has; leave that out to use the attached one",
                stacklevel=2,
            )
        return sounding

    def blocks(self) -> Iterator[Block]:
        """Yield all samples in order. A damaged end gives a warning."""
        step = max(_BLOCK_SAMPLES // self.channels, 1)
        with ExitStack() as stack:
            files = [stack.enter_context(dataset.member.open()) for dataset in self._datasets]
            for spans, lost in zip(self._spans, _losses(self._spans), strict=True):
                for done in range(0, spans[0].length, step):
                    length, parts = min(step, spans[0].length - done), []
                    for dataset, file, span in zip(self._datasets, files, spans, strict=True):
                        first_byte = span.first_byte + done * dataset.sample_bytes
                        try:
                            parts.append(dataset.read(file, first_byte, length))
                        except DAMAGE as error:
                            message = f"{dataset.member.label} is cut off or damaged ({error})"
                            warnings.warn(message, stacklevel=2)
                            return
                        if span.phases_deg is not None:
                            parts[-1] *= np.exp(-1j * np.radians(span.phases_deg))
                    samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
                    yield Block(samples) if done else Block(samples, lost, spans[0].time)

    def _check_channels(self, sounding: Sounding) -> None:
        if self.channels == sounding.rx_chains:
            return
        fix = "give the sounding it was recorded with, or a file for each chain"
        if self.channels == sounding.tx_chains and self.sounding is not None:
            fix = "is this the transmit waveform? Give what the receiver recorded"
        raise ValueError(
            f"{self.label} has {counted(self.channels, 'channel')} but the sounding has "
            f"{counted(sounding.rx_chains, 'receive chain')}; {fix}"
        )

    def _check_geometry(self, sounding: Sounding) -> None:
        """Compare `spatial:element_geometry`, where each channel is one element."""
        parts: list[FloatArray] = []
        for dataset in self._datasets:
            points_m = dataset.geometry_m
            if points_m is None or sounding.rx.elements != self.channels:
                return
            first = sum(map(len, parts)) if dataset.first_channel is None else dataset.first_channel
            parts.append(
                points_m
                if len(points_m) == dataset.channels
                else points_m[first:][: dataset.channels]
            )
        stated_m = np.vstack(parts)
        if len(stated_m) != self.channels:
            return
        error_m = np.linalg.norm(stated_m - stated_m[0] - sounding.rx.positions_m, axis=1).max()
        if error_m * sounding.carrier_hz / SPEED_OF_LIGHT_M_S > _GEOMETRY_TOLERANCE_WAVELENGTHS:
            warnings.warn(
                f"{self.label}: spatial:element_geometry is up to {error_m * 1e3:.3g} mm from the "
                "sounding's receive array, so angles may be mirrored or wrong; give those points "
                "as the sounding's rx.positions",
                stacklevel=3,
            )

    def _check_tuning(self, dataset: Dataset, sounding: Sounding, tuned_hz: float | None) -> None:
        tolerance_hz = _TUNING_TOLERANCE_CARRIERS * sounding.sample_rate / sounding.fft_len
        found_hz = dataset.frequencies_hz
        if found_hz and found_hz[-1] - found_hz[0] > tolerance_hz:
            raise ValueError(
                f"its captures lie at centre frequencies from {_hz(found_hz[0])} to "
                f"{_hz(found_hz[-1])}; record one frequency a file"
            )
        if tuned_hz is not None:
            if (
                found_hz
                and abs(found_hz[0] - checks.real_number("tuned_hz", tuned_hz)) > tolerance_hz
            ):
                raise ValueError(
                    f"its centre frequency is {_hz(found_hz[0])}, not {_hz(tuned_hz)}; "
                    f"give --tuned-hz {found_hz[0]:.12g}"
                )
            return
        if dataset.sounding_table is not None and self.sounding is not None:
            found_hz = (self.sounding.carrier_hz,)
        if found_hz and abs(found_hz[0] - sounding.carrier_hz) > tolerance_hz:
            raise ValueError(
                f"its centre frequency is {_hz(found_hz[0])} but the sounding's carrier is "
                f"{_hz(sounding.carrier_hz)}; give the sounding it was recorded with or, if the "
                f"radios were tuned to an intermediate frequency, add --tuned-hz {found_hz[0]:.12g}"
            )


def _hz(value: float) -> str:
    return f"{value / 1e9:.10g} GHz" if abs(value) >= 1e9 else f"{value:,.12g} Hz"


def _check_rate(dataset: Dataset, sounding: Sounding) -> None:
    rate = dataset.sample_rate
    if rate is not None and not math.isclose(rate, sounding.sample_rate, rel_tol=_RATE_TOLERANCE):
        raise ValueError(
            f"its sample rate is {rate:,.12g} but the sounding's is {sounding.sample_rate:,.12g}; "
            "give the sounding it was recorded with, or record at the sounding's rate"
        )


def _alike(one: Sounding, other: Sounding) -> bool:
    """Whether two soundings differ by no more than the rounding in a table of phases."""
    pairs = [(one.tx.positions_m, other.tx.positions_m), (one.rx.positions_m, other.rx.positions_m)]
    names = ("pilot_carriers", "pilots", "precoder", "combiner", "frame_len")
    pairs += [(getattr(one, name), getattr(other, name)) for name in names]
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, atol=1e-7) for a, b in pairs)


def _shared_spans(datasets: list[Dataset]) -> list[list[Span]]:
    """Return the stretches of the stream that every dataset has, each as one span a dataset."""
    each = [list(dataset.spans()) for dataset in datasets]
    places, shared = [0] * len(each), []
    while all(place < len(spans) for place, spans in zip(places, each, strict=True)):
        current = [spans[place] for place, spans in zip(places, each, strict=True)]
        ends = [(span.run, span.index + span.length) for span in current]
        start, end = max((span.run, span.index) for span in current), min(ends)
        if start < end:
            pairs = zip(datasets, current, strict=True)
            shared.append([_part(dataset, span, start[1], end[1]) for dataset, span in pairs])
        places = [place + (mine == end) for place, mine in zip(places, ends, strict=True)]
    used = sum(spans[0].length for spans in shared)
    for dataset, spans in zip(datasets, each, strict=True):
        if not spans:
            raise FileError(dataset.member.label, "it holds no samples; record it again")
        if (extra := sum(span.length for span in spans) - used) and used:
            message = f"{dataset.member.label} has {extra:,} samples that another chain lacks"
            warnings.warn(f"{message}; they are left out", stacklevel=3)
    if not used:
        raise FileError(datasets[0].label, "the chains have no core:global_index in common")
    return shared


def _part(dataset: Dataset, span: Span, start: int, end: int) -> Span:
    skipped = start - span.index
    time = span.time
    if skipped and time is not None:
        time = later(time, skipped / dataset.sample_rate) if dataset.sample_rate else None
    first_byte = span.first_byte + skipped * dataset.sample_bytes
    return Span(span.run, start, end - start, first_byte, time, span.phases_deg)


def _losses(shared: list[list[Span]]) -> Iterator[int | None]:
    """Yield the samples lost before each stretch; None where the stream's index started over."""
    yield 0
    for (before, *_), (span, *_) in itertools.pairwise(shared):
        yield span.index - before.index - before.length if span.run == before.run else None
