import itertools
import queue

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators import batch, batch_worker
from support.commands import json_lines, run
from support.recordings import TWO_PATHS, small_sounding

S = small_sounding()
FRAMES = [dw.simulate(S, TWO_PATHS, snr_db=20, seed=seed) for seed in range(6)]


def test_a_batch_gives_what_single_calls_give_and_none_for_a_broken_frame():
    estimator = dw.Estimator(S)
    found = list(estimator.estimate_all([*FRAMES[:3], None, FRAMES[0] * np.nan, *FRAMES[3:]], 3))
    assert found[3:5] == [None, None]
    assert [e.paths for e in found if e] == [estimator.estimate(y).paths for y in FRAMES]


def test_the_frames_before_a_wrong_one_are_not_lost():
    results = dw.Estimator(S).estimate_all([*FRAMES, FRAMES[0][1:]], workers=2)
    assert len(list(itertools.islice(results, 6))) == 6
    with pytest.raises(ValueError, match="y has shape"):
        next(results)


def test_an_endless_source_that_reuses_its_buffer_spreads_to_a_process_that_then_ends(monkeypatch):
    used, solve = [], batch_worker.Worker.solve
    monkeypatch.setattr(batch, "_START_AFTER_S", 0)
    monkeypatch.setattr(
        batch.Worker, "solve", lambda self, ys: [solve(self, ys), used.append(self)][0]
    )
    estimator, buffer = dw.Estimator(S, max_paths=3), np.empty_like(FRAMES[0])

    def endless():
        for y in itertools.cycle(FRAMES):
            buffer[:] = y
            yield buffer

    expected = [estimator.estimate(y).paths.aoa_deg for y in FRAMES]
    results = estimator.estimate_all(endless(), workers=2)
    for found, aoa_deg in zip(results, itertools.cycle(expected), strict=False):
        assert np.allclose(found.paths.aoa_deg, aoa_deg, rtol=1e-9)
        assert found.sounding is S
        if len(used) > 12:
            break
    results.close()
    assert used[0]._process.poll() is not None


@pytest.mark.parametrize("method", ["coherent", "multiband"])
def test_a_process_returns_whole_estimates_and_its_death_is_an_error(method):
    estimator = dw.Estimator(S, method, calibration=dw.Calibration(rx_chain_gain=[1, 1.01]))
    ready = queue.Queue()
    worker = batch_worker.Worker(estimator, ready.put)
    try:
        (far,), near = ready.get(timeout=200).solve(FRAMES[:1]), estimator.estimate(FRAMES[0])
    finally:
        worker.close()
    assert np.allclose(far.channel(), near.channel(), rtol=1e-6)
    assert (far.warnings, far.sounding is S) == (near.warnings, True)
    with pytest.raises(RuntimeError, match="worker process ended"):
        worker.solve(FRAMES[:1])


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_each_estimate_from_a_process_has_the_residual_of_its_own_frame(kind):
    ys = [y.astype(kind) for y in FRAMES[:3]]
    for y in ys:
        y[0, 0, 0] = 0
    estimator, ready = dw.Estimator(S), queue.Queue()
    worker = batch_worker.Worker(estimator, ready.put)
    try:
        far = ready.get(timeout=200).solve([None, *ys])[1:]
    finally:
        worker.close()
    for found, near in zip(far, map(estimator.estimate, ys), strict=True):
        assert np.allclose(found.residual, near.residual, atol=1e-6)
        assert found.expected_nmse_db == pytest.approx(near.expected_nmse_db)
        assert not found.paths.gain.flags.writeable


def test_the_benchmark_compares_two_workers_with_one(capsys):
    one, two, *_ = json_lines(run(capsys, "bench", "--only", "batch", "--turns", 1, "--json")[1])
    assert two["speed_up"] == pytest.approx(two["estimate_rate"] / one["estimate_rate"])
