"""The C++ kernels. include/dwchanest documents each."""

from typing import Any

from dwchanest.model.types import ComplexArray, FloatArray, IntArray

def instruction_sets() -> list[str]: ...

class Dictionary:
    samples: float
    def __init__(
        self,
        lanes: str,
        tx: object,
        rx: object,
        pilots: ComplexArray,
        whitener: ComplexArray,
        squint: FloatArray,
        delay_turns: FloatArray,
        usual: tuple[float, float, int],
        late: tuple[float, float, int],
    ) -> None: ...

class Frame:
    def __init__(self, dictionary: Dictionary) -> None: ...
    def load(self, y: ComplexArray) -> float: ...
    def explain(self, points: FloatArray, gains: ComplexArray) -> float: ...
    def pilot_projections(self) -> ComplexArray: ...
    def pilot_gram(self) -> ComplexArray: ...
    def structure(self, point: FloatArray) -> tuple[float, float, float, float]: ...
    def whitened(self) -> ComplexArray: ...
    def residual(self) -> ComplexArray: ...
    def angle_energy(self) -> FloatArray: ...
    def energy_near(self, points: FloatArray, wanted: float) -> FloatArray: ...
    def pursue(
        self,
        most_paths: int,
        shortlist: int,
        late_shortlist: int,
        late_weight: float,
        least_share: float,
        least_energy: float,
        depth: float,
        grid_loss: float,
        beside: FloatArray,
    ) -> tuple[FloatArray, ComplexArray]: ...
    def refine(
        self,
        points: FloatArray,
        gains: ComplexArray,
        stiffness: FloatArray,
        most_rounds: int,
        tolerance: float,
        least_noise: float,
    ) -> tuple[Any, ...]: ...

class Drift:
    def __init__(self, frame: Frame) -> None: ...
    def update(self, noise_var: float) -> float: ...

class Units:
    def __init__(
        self, map: FloatArray, earliest_s: float, period_s: float, alias_turn: float
    ) -> None: ...
    def describe(
        self, points: FloatArray, gains: ComplexArray, covariance: FloatArray, scale: float
    ) -> tuple[FloatArray, ComplexArray, IntArray]: ...

# The kernels for sample streams and for the synchroniser.
def __getattr__(name: str) -> Any: ...
