"""The channel of unit paths, and its derivatives by their parameters, as factors.

Without its delay, a path is rx ⊗ tx, times the coupling's phase if it has one. A derivative takes
one other variant of either factor, and adds the coupling's own slope.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from dwchanest.model.coupling import Nodes, coupling_m, longest_coupling_s, nodes_for
from dwchanest.model.layout import Layout
from dwchanest.model.response import STEP, Geometry
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray


class Coupling(NamedTuple):
    """One path's coupling between the nodes of both ends.

    Attributes:
        tx: the transmit nodes.
        rx: the receive nodes.
        length_m: shape (rx nodes, tx nodes).
        slopes: its derivatives by the parameters asked for, shape (those, rx nodes, tx nodes).
    """

    tx: Nodes
    rx: Nodes
    length_m: FloatArray
    slopes: FloatArray


class Factors:
    """Evaluates the factors for one layout.

    Attributes:
        variants: for each end, which variant of its response each parameter's derivative takes.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._parts = (layout.tx, layout.tx_curvature), (layout.rx, layout.rx_curvature)
        self.variants = np.zeros((2, layout.size), int)
        for variants, (direction, curvature) in zip(self.variants, self._parts, strict=True):
            columns = np.r_[direction, curvature]
            variants[columns] = 1 + np.arange(len(columns))

    def curves(self, parameters: FloatArray, mask: BoolArray) -> bool:
        """Return whether any path is curved, or is asked for a derivative by a curvature."""
        part = self.layout.curved
        return bool(np.count_nonzero(parameters[:, part]) or np.count_nonzero(mask[:, part]))

    def coupled(self, parameters: FloatArray, mask: BoolArray) -> BoolArray:
        """Return which paths have a coupling, or are asked for a derivative by one."""
        part = self.layout.coupling
        return np.asarray(((parameters[:, part] != 0) | mask[:, part]).any(axis=1))

    def end(
        self,
        index: int,
        parameters: FloatArray,
        frequency_hz: FloatArray,
        curved: bool,
        slopes: bool,
        dtype: Any,
    ) -> ComplexArray:
        """Return the transmit (0) or receive (1) factor, shape (L, variants, elements, K)."""
        response, (direction, curvature) = self.layout.responses[index], self._parts[index]
        curvature_per_m = parameters[:, curvature.start] if curved and response.curves else None
        return response.evaluate(
            parameters[:, direction], frequency_hz, curvature_per_m, slopes, dtype
        )

    def delay_span_s(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most delay that a pair of elements adds to each path."""
        ends, cross = self.layout.responses, parameters[:, self.layout.coupling]
        high_s = longest_coupling_s(*ends, np.sqrt((cross**2).sum(axis=1)))
        low_s = -high_s
        for response, (direction, curvature) in zip(ends, self._parts, strict=True):
            least_s, most_s = response.delay_span_s(
                parameters[:, direction], parameters[:, curvature].sum(axis=1)
            )
            low_s, high_s = low_s + least_s, high_s + most_s
        return low_s, high_s

    def coupling(
        self, row: FloatArray, columns: IntArray, top_hz: float, tolerance: float
    ) -> Coupling:
        """Return the coupling of the path `row`, and its slopes by the parameters `columns`."""
        layout = self.layout
        tx, rx = cast(tuple[Geometry, Geometry], layout.responses)
        ends = nodes_for(
            tx,
            rx,
            float(np.linalg.norm(row[layout.coupling])),
            float(abs(row[layout.curved]).max()),
            top_hz,
            tolerance,
        )
        steps = STEP * np.eye(layout.size)[columns]
        rows = np.vstack([row, row + steps, row - steps])
        lengths_m = coupling_m(ends[0].points_m, ends[1].points_m, *layout.rays(rows))
        ahead, behind = np.split(lengths_m[1:], 2)
        return Coupling(*ends, lengths_m[0], (ahead - behind) / (2 * STEP))
