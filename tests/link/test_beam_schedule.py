from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, Command, ReceiveScheduler
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.front_end import FrontEnd
from dwchanest.link.ofdm import modulate
from dwchanest.link.sync.ledger import later
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from support.air import TESTBED, column, observed, scene

S = TESTBED
FRAME_S = S.frame_len / S.sample_rate
# Frames are scheduled four ahead: two for this lead, and two that the synchroniser may hold.
SWITCHING = BeamSwitching(guard_s=80e-9, lead_s=1.9 * FRAME_S)
FAULTS = dict(start_samples=7000, cfo_hz=-1.1e6, clock_ppm=40, start_time_s=12.5)
# Further than a prefix, so that beams switched by the transmitter's clock would be wrong.
FAR = scene(S, delays=(150.3, 159.1, 173.6))


def run_link(s, steps, count, switching=SWITCHING, delay_s=0.0, **faults):
    """Return the frames admitted and withheld on a link whose arrays obey commands alone."""
    faults = dw.Impairments(**FAULTS | faults)
    channel = Channel(s, steps, 0.03, impairments=faults)
    tx, rx = (FrontEnd(channel, switching, end, delay_s) for end in ("tx", "rx"))
    schedule, scheduler = BeamSchedule(s, switching, "tx"), ReceiveScheduler(s, switching)
    synchroniser, frame, admitted, withheld = Synchroniser(s), modulate(s), [], []
    for command in schedule.set_up():
        tx.obey(command, (0, 0.0), 0)
    received = 0
    for n in range(count):
        for command in schedule.frame(later((0, 0.0), n * FRAME_S)):
            tx.obey(command, (0, 0.0), 0)
        heard, done, frames = channel.process(frame), 0, []
        for sample, time in channel.time_marks:
            frames += synchroniser.push(heard[:, done : sample - received])
            frames += synchroniser.set_time(*time)
            done = sample - received
        frames += synchroniser.push(heard[:, done:])
        received += heard.shape[1]
        for found in frames:
            (admitted if scheduler.admit(found, synchroniser.time) else withheld).append(found)
        for command in scheduler.commands(synchroniser.time):
            rx.obey(command, (12, 0.5), received)
    return admitted, withheld


def misfit_db(s, frames):
    """Return how much of each frame its three strongest paths leave unexplained."""
    estimator = dw.Estimator(s, max_paths=3)
    return [10 * np.log10(1 - estimator.estimate(observed(s, f)).explained) for f in frames]


def test_only_frames_whose_beams_were_scheduled_are_admitted():
    admitted, withheld = run_link(S, FAR, 12)
    assert column(withheld, "frame") == [0, 1, 2, 3]
    assert column(admitted, "frame") == list(range(4, 11))
    assert max(misfit_db(S, admitted)) < -15
    assert dw.Estimator(S, max_paths=3).estimate(observed(S, withheld[0])).poor_fit


def test_a_held_beam_that_nulls_the_only_path_is_given_up():
    combiner = S.combiner.copy()
    combiner[0, :, 0] = np.resize([0.25, -0.25], 16)
    s = replace(S, combiner=combiner)
    admitted, _ = run_link(s, dw.Paths(20, 0, 1e-6, 1), 30)
    assert admitted and admitted[0].info["sample"] > 10 * S.frame_len
    assert max(misfit_db(s, admitted)) < -12


def test_a_receiver_that_loses_the_signal_starts_up_again():
    moved = scene(S, delays=(400, 409, 423))
    admitted, withheld = run_link(S, [FAR] * 8 + [dw.Paths()] * 14 + [moved] * 10, 32)
    assert (
        column(admitted, "frame")
        == [4, 5, 6, 7, *range(admitted[4].info["frame"], 32)][: len(admitted)]
    )
    assert len(admitted) >= 8 and len(withheld) == 8
    assert max(misfit_db(S, admitted)) < -15


def test_an_overflow_costs_its_frame_and_the_one_that_it_would_have_scheduled():
    admitted, _ = run_link(S, FAR, 16, overflows=[(7000 + int(6.5 * S.frame_len), 900)])
    assert column(admitted, "frame") == [4, 5, 7, 8, 9, 11, 12, 13, 14]
    assert max(misfit_db(S, admitted)) < -15


def test_the_offset_makes_up_for_a_radios_pipeline():
    wrong, _ = run_link(S, FAR, 8, delay_s=1.5e-6)
    right, _ = run_link(S, FAR, 8, replace(SWITCHING, offset_s=-1.5e-6), delay_s=1.5e-6)
    assert max(misfit_db(S, right)) < -15 and all(db > -10 for db in misfit_db(S, wrong))


def test_commands_come_at_each_change_with_the_index_on_their_pins():
    switching = BeamSwitching(guard_s=10e-9, offset_s=-3e-7, first_pin=2)
    commands = BeamSchedule(S, switching, "tx").frame((9, 0.0))
    assert len(commands) == 6 + 64 and {c.mask for c in commands} == {0b11111100}
    assert [c.value >> 2 for c in commands[:8]] == [0, 39, 15, 54, 30, 5, 0, 1]
    assert commands[0].time == (8, pytest.approx(1 - 3.1e-7, abs=1e-14))
    assert commands[7].time == (9, pytest.approx((3840 + 320 - 31) * 1e-8, abs=1e-14))


def test_beams_that_stay_need_no_command():
    s = replace(S, precoder=np.repeat(S.precoder[:2], 32, axis=0), preamble=False)
    assert BeamSchedule(s, SWITCHING, "tx").changes == [(0, 0), (32 * 320, 32)]
    fixed = ReceiveScheduler(replace(S, combiner=S.combiner[0]), SWITCHING)
    assert fixed.admit(Frame(None, {}), None)
    assert [c.attr for c in fixed.commands(None)] == ["CTRL", "DDR", "OUT"]


def test_a_clock_that_is_set_back_forgets_the_schedule():
    scheduler = ReceiveScheduler(S, SWITCHING)

    def admit(n, origin_s):
        start = later((origin_s, 0.0), n * FRAME_S)
        return scheduler.admit(Frame(None, dict(rx_time=start, clock_ppm=0)), later(start, FRAME_S))

    assert [admit(n, 100) for n in range(6)] == [admit(n, 0) for n in range(6)]
    assert scheduler.withheld == 8


def test_a_front_end_ignores_its_pins_until_they_are_outputs_and_counts_late_commands():
    s = replace(S, preamble=False)
    channel = Channel(s, dw.Paths(10, 0, 0, 1))
    tx, _ = (FrontEnd(channel, BeamSwitching(), end) for end in ("tx", "rx"))
    gains = []
    select = Command((0, 0.0), "OUT", 9, 63)
    for commands in ([select], [Command(None, "CTRL", 0, 63), Command(None, "DDR", 63, 63)]):
        for command in commands:
            tx.obey(command, (0, 0.0), 1000 * len(gains) + 1)
        gains.append(channel.process(np.ones((1, 1000)))[0, -1])
    response = s.tx.steering(s.carrier_hz, 10)[0, :, 0] @ s.precoder[[0, 9], :, 0].T
    assert gains == pytest.approx(response * s.combiner[0].sum(), rel=1e-2)
    assert tx.late_commands == 1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: BeamSwitching(guard_s=50), "nanoseconds"),
        (lambda: BeamSwitching(guard_s=-1e-9), "0 or more"),
        (lambda: BeamSwitching(bank=0), "GPIO bank"),
        (lambda: BeamSchedule(S, BeamSwitching(guard_s=1e-6), "tx"), "longer cp_len"),
        (lambda: BeamSchedule(S, BeamSwitching(first_pin=30), "tx"), "need 6 pins"),
        (lambda: BeamSchedule(S, None, "tx"), "give BeamSwitching"),
        (lambda: ReceiveScheduler(replace(S, preamble=False), SWITCHING), "preamble"),
        (lambda: ReceiveScheduler(S, SWITCHING).admit(Frame(None, {}), None), "rx_time"),
    ],
)
def test_what_cannot_be_scheduled_is_refused_with_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
