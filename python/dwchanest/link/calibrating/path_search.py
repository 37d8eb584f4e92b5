"""The paths of each scene, as the plain estimator finds them on the hardware fitted so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.growth.path_steps import distinct
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import FrameIntake
from dwchanest.link.calibrating.alignment import DELAY_STEPS_PER_SAMPLE, delay_profile, peak_step
from dwchanest.link.calibrating.direction_errors import credible
from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.link.calibrating.noise_review import noise_figures_db
from dwchanest.link.calibrating.scene import Scene, Waves, drift_factor
from dwchanest.model.types import ComplexArray, FloatArray

# A path that correlates this well with a known source is that source, and may not stand in for it.
_SAME_PATH = 0.9


class Round(NamedTuple):
    """Which paths one round of the fit takes.

    Errors of the hardware spread a path over weaker ones with its direction or its delay. Early
    rounds leave such paths out, so that the hardware must explain them.

    Attributes:
        most: of each scene.
        floor_db: against its strongest.
        apart: whether only those that share no direction and no delay with a stronger one.
        on_trial: whether those that errors of the elements could imitate need not prove more.
    """

    most: int
    floor_db: float
    apart: bool = False
    on_trial: bool = False


class PathSearch:
    """Searches frames for up to `most` paths, on the hardware `values`, with a scene's weights."""

    def __init__(self, model: HardwareModel, values: ComplexArray, most: int, like: Scene) -> None:
        self._model, self._values, hardware = model, values, model.calibration(values)
        noise_db = noise_figures_db(model.sounding, hardware, like.weights[:, 0])
        self._intake = FrameIntake(model.sounding, replace(hardware, rx_chain_noise_db=noise_db))
        self._method = Coherent(self._intake.actual, max_paths=most, drift=False)

    def paths(self, scene: Scene, frame: ComplexArray) -> FloatArray:
        """Return the paths in `frame`, which drifts as `scene` does, strongest first."""
        layout = self._model.layout
        rows = layout.from_paths(self._estimate(scene, frame).paths)[:, layout.plane]
        rows[:, -1] *= self._model.sounding.sample_rate
        return rows

    def unexplained(self, scene: Scene) -> float:
        """Return the share of the scene's energy that the paths leave."""
        return 1 - self._estimate(scene, scene.frame).explained

    def renewed(self, scene: Scene, chosen: Round) -> tuple[Scene, bool]:
        """Return `scene` with new paths beside any source, and whether no more are to come."""
        model, frame, source = self._model, scene.frame, scene.paths[:0]
        if scene.is_known:
            source = self._at_its_delay(scene)
        elif scene.has_source:
            source = np.where(np.isnan(scene.source), self.paths(scene, frame)[:1], scene.source)
        if len(source):
            atom = Waves(model, self._values, replace(scene, paths=source)).atoms[0]
            alone = np.vdot(atom, frame) / (np.vdot(atom, atom).real or 1.0)
            # Its gain among the last round's echoes is better, unless it merged with one of them.
            fitted = scene.gains[0] if scene.is_known and len(scene.gains) else alone
            frame = frame - atom * (fitted if abs(fitted - alone) < abs(alone) / 2 else alone)
        found = self.paths(scene, frame)
        if not len(paths := np.concatenate([source, found])):
            return replace(scene, paths=paths), True
        atoms = Waves(model, self._values, replace(scene, paths=paths)).atoms
        atoms = atoms.reshape(len(paths), -1)
        atoms = atoms / np.maximum(np.linalg.norm(atoms, axis=1, keepdims=True), 1e-300)
        others = np.arange(len(paths)) >= len(source)
        if len(source):
            new = ~others | (abs(atoms @ atoms[0].conj()) < _SAME_PATH)
            paths, atoms, others = paths[new], atoms[new], others[new]
        sizes = abs(np.linalg.lstsq(atoms.T, scene.frame.ravel(), 1e-5)[0])
        taken = sizes >= 10 ** (chosen.floor_db / 20) * sizes.max()
        if chosen.apart:
            in_seconds = paths / np.r_[np.ones(paths.shape[1] - 1), model.sounding.sample_rate]
            points = self._method.reporter.units.points(in_seconds)
            taken[taken] = distinct(self._method.space, points[taken])
        taken |= ~others
        scene = replace(scene, paths=paths[taken])
        kept = credible(model, self._values, scene, chosen.on_trial)
        whole = taken.all() and len(found) < chosen.most and kept.all()
        return replace(scene, paths=scene.paths[kept]), bool(whole)

    def _at_its_delay(self, scene: Scene) -> FloatArray:
        """Return the known source, moved if more comes from its direction at another delay."""
        source = scene.paths[:1].copy()
        atom = Waves(self._model, self._values, replace(scene, paths=source)).atoms[0]
        matched = np.sum(scene.frame * atom.conj() * scene.weights**2, axis=(0, 1))
        profile = delay_profile(self._model.sounding, matched[None])
        if profile.max() > 2 * profile[0]:
            source[0, -1] += peak_step(profile) / DELAY_STEPS_PER_SAMPLE
        return source

    def _estimate(self, scene: Scene, frame: ComplexArray) -> Estimate:
        return self._method.plane_waves(self._intake.take(frame / drift_factor(self._model, scene)))
