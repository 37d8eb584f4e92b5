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

class CurvedWaves:
    def __init__(
        self,
        dictionary: Dictionary,
        tx: tuple[FloatArray, FloatArray, FloatArray],
        rx: tuple[FloatArray, FloatArray, FloatArray],
        steps: FloatArray,
        most: float,
        levels: list[Any],
        /,
    ) -> None: ...

class Frame:
    def __init__(self, dictionary: Dictionary) -> None: ...
    def load(self, y: ComplexArray) -> float: ...
    def explain(
        self,
        points: FloatArray,
        gains: ComplexArray,
        curvatures: FloatArray | None = None,
        waves: CurvedWaves | None = None,
    ) -> float: ...
    def pilot_projections(self) -> ComplexArray: ...
    def pilot_gram(self) -> ComplexArray: ...
    def structure(self, point: FloatArray) -> tuple[float, float, float, float]: ...
    def path_scores(self, path: int, gain: complex) -> tuple[float, float]: ...
    def frame_scores(self, outlier_cost: float) -> tuple[float, ...]: ...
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
        provisional_share: float = 1.0,
    ) -> tuple[FloatArray, ComplexArray]: ...
    def refine(
        self,
        points: FloatArray,
        gains: ComplexArray,
        ridge: FloatArray,
        most_rounds: int,
        tolerance: float,
        least_noise: float,
        curvatures: FloatArray | None = None,
        waves: CurvedWaves | None = None,
    ) -> tuple[Any, ...]: ...

class Drift:
    def __init__(self, frame: Frame) -> None: ...
    complexity: float
    def update(self, noise_var: float) -> float: ...
    def accept(self) -> None: ...
    def reject(self) -> None: ...

class Units:
    def __init__(
        self, map: FloatArray, earliest_s: float, period_s: float, alias_turn: float
    ) -> None: ...
    def describe(
        self, points: FloatArray, gains: ComplexArray, covariance: FloatArray, scale: float
    ) -> tuple[FloatArray, ComplexArray, IntArray]: ...

def compact_residual(frame: Frame) -> tuple[IntArray, float]: ...

# The kernels for sample streams and for the synchroniser.
def __getattr__(name: str) -> Any: ...

class Followed:
    converged: bool
    vanished: list[int]
    residual: float
    noise_var: float
    strongest: int
    def mean(self) -> FloatArray: ...
    def overlap(self) -> ComplexArray: ...

class Tracks:
    reference: int
    def __init__(self, parameters: int, delay_per_radian: float) -> None: ...
    def add(
        self,
        means: FloatArray,
        variances: FloatArray,
        rates: FloatArray,
        rate_variances: FloatArray,
        still: bool,
    ) -> None: ...
    def keep(self, paths: list[int]) -> None: ...
    def advance(self, elapsed_s: float, interval_s: float) -> None: ...
    def follow(
        self,
        frame: Frame,
        level: float,
        start: FloatArray,
        most_rounds: int,
        least_noise: float,
        most_residual: float,
        least_evidence: float,
    ) -> Followed: ...
    def commit(self, fit: Followed) -> None: ...
    def update(self, values: FloatArray, covariance: FloatArray) -> None: ...
    def impose(self, values: FloatArray, covariance: FloatArray) -> None: ...
    def mean(self) -> FloatArray: ...
    def rates(self, ahead_s: float = 0.0) -> FloatArray: ...
    def forecast(self, ahead_s: float) -> tuple[FloatArray, FloatArray]: ...
    def cartesian(
        self, ahead_s: float, level: float, noise_var: float
    ) -> tuple[FloatArray, ComplexArray, FloatArray, FloatArray]: ...
    def absent(self) -> list[int]: ...
    def unlocked(self, nuisance: int) -> bool: ...
