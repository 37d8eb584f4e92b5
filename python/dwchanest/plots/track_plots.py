"""A picture of tracked paths over time."""

import os
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from dwchanest.estimators.estimate import Estimate
from dwchanest.plots import style

# Each panel's field of Paths, its label and its scale. Unseen ones are left out.
_PANELS = (
    ("aod_deg", "Departure azimuth (°)", 1.0),
    ("aod_el_deg", "Departure elevation (°)", 1.0),
    ("aoa_deg", "Arrival azimuth (°)", 1.0),
    ("aoa_el_deg", "Arrival elevation (°)", 1.0),
    ("delay_s", "Delay (ns)", 1e9),
)
_COLOURS = style.COLOURS[:-1]
# More frames than a figure has pixels add nothing, so a long run is thinned to at most this many.
_MOST_FRAMES = 2000


class TrackPlot:
    """Collects a Tracker's estimates, in bounded memory, and draws each path against time."""

    def __init__(self) -> None:
        # For each frame kept: its time, the ids, and a row of values for each.
        self._frames: list[tuple[float, list[int], np.ndarray]] = []
        self._seen = np.zeros(len(_PANELS), bool)
        self._count, self._stride = 0, 1

    def add(self, estimate: Estimate, time_s: float) -> None:
        """Take the next estimate."""
        assert estimate.ids is not None
        if self._count % self._stride == 0:
            paths = estimate.paths
            self._seen |= [np.isfinite(getattr(estimate.std, name)).any() for name, *_ in _PANELS]
            columns = [getattr(paths, name) * scale for name, _, scale in _PANELS]
            values = np.column_stack([*columns, 20 * np.log10(abs(paths.gain)), paths.doppler_hz])
            self._frames.append((time_s, estimate.ids.tolist(), values))
        self._count += 1
        if len(self._frames) > _MOST_FRAMES:
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    def draw(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Return the figure, and save it if asked. The strongest paths are coloured and named."""
        labels = [label for _, label, _ in _PANELS] + ["Gain (dB)", "Doppler shift (Hz)"]
        shown = np.flatnonzero(np.r_[self._seen, True, True])
        figure, panels = style.new_figure(len(shown), panel_in=(9.0, 1.8), sharex=True)
        times_s = np.array([frame[0] for frame in self._frames])
        times_s -= times_s[0]
        unit, per_s = ("s", 1.0) if times_s[-1] >= 2 else ("ms", 1e3)
        for rank, (name, (frames, values)) in enumerate(self._tracks().items()):
            # A blocked path leaves a gap, and a path has no Doppler shift in its first frame.
            starts = np.flatnonzero(np.diff(frames, prepend=-2) > 1)
            values[starts[values[starts, -1] == 0], -1] = np.nan
            x = np.insert(per_s * times_s[frames], starts, np.nan)
            values = np.insert(values, starts, np.nan, axis=0)
            is_named = rank < len(_COLOURS)
            colour, label = (_COLOURS[rank], str(name)) if is_named else ("0.7", None)
            for column, panel in zip(shown, panels, strict=True):
                look = {"color": colour, "label": label, "zorder": 2 + is_named}
                panel.plot(x, values[:, column], ".-", markersize=2.5, linewidth=1, **look)
        for column, panel in zip(shown, panels, strict=True):
            panel.set_ylabel(labels[column], fontsize="small")
        panels[-1].set_xlabel(f"Time ({unit})")
        if (legend := panels[0].get_legend_handles_labels())[0]:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
            panels[0].legend(*legend, title="Path id", **place)
        panels[0].set_title(f"Tracks over {self._count:,} frame{'s' * (self._count != 1)}")
        figure.align_ylabels()
        if path is not None:
            style.save_figure(figure, path)
        return figure

    def _tracks(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return each id's frames and values, by falling energy over the run."""
        rows = defaultdict(list)
        for index, (_, ids, values) in enumerate(self._frames):
            for name, row in zip(ids, values, strict=True):
                rows[name].append((index, row))
        tracks = {
            name: (np.array([index for index, _ in own]), np.array([row for _, row in own]))
            for name, own in rows.items()
        }
        return dict(
            sorted(tracks.items(), key=lambda item: -np.sum(10 ** (item[1][1][:, -2] / 10)))
        )
