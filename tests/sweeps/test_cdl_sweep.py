from dataclasses import replace

from dwchanest.sweeps.cdl import cdl_sweep
from dwchanest.sweeps.trial import Trial, run_trial
from support.clusters import link


def test_lmmse_is_told_other_draws_and_least_squares_trails_it():
    point = replace(cdl_sweep(quick=True).points[3], sounding=link())
    trial = Trial.at(point, 0, point.methods[1::2])
    assert trial.truth not in trial.others
    least_squares, lmmse = (outcome["nmse_db"] for outcome in run_trial(trial))
    assert lmmse < -8 < least_squares
