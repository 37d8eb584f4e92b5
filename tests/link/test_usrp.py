"""The radios' limits, the ways to step, and both together on simulated USRPs."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, ReceiveScheduler
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.usrps import HostThread, UsrpLink
from dwchanest.link.ofdm import modulate
from dwchanest.link.stepping import STEPS, stepping
from dwchanest.link.sync.ledger import later
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from dwchanest.link.usrp import FLOWGRAPH_S, USRPS
from dwchanest.model.recipe import BeamRecipe, recipe_of
from support.air import TESTBED, observed, scene

# At this rate short frames last as long as the presets', so the queues matter as much.
SLOW = replace(TESTBED, sample_rate=2e6)
ORIGINS = dict(tx=(1, 0.0), rx=(0, 0.0))


def run(s, switching, usrp, count, paths=None):
    """Return the link, and the frames admitted, with commands sent as the blocks send them."""
    faults = dw.Impairments(start_samples=3000, clock_ppm=20)
    channel = Channel(s, paths or scene(s), 0.003, impairments=faults)
    link = UsrpLink(channel, switching, USRPS[usrp], ORIGINS)
    schedule, scheduler = BeamSchedule(s, switching, "tx"), ReceiveScheduler(s, switching)
    synchroniser, x, admitted = Synchroniser(s), modulate(s), []
    step = int(FLOWGRAPH_S * s.sample_rate)
    for command in schedule.set_up():
        link.command("tx", command)
    for n in range(count):
        commands = schedule.frame(later(ORIGINS["tx"], n * s.frame_len / s.sample_rate))
        tagged = [(at, c) for (at, _), c in zip(schedule.stepping.levels, commands, strict=True)]
        if switching.radio is None:
            tagged = [(0, command) for command in commands]
        for first in range(0, s.frame_len, step):
            mine = [(at - first, c) for at, c in tagged if first <= at < first + step]
            for time, samples in link.process(x[:, first : first + step], mine):
                frames = (synchroniser.set_time(*time) if time else []) + synchroniser.push(samples)
                admitted += [f for f in frames if scheduler.admit(f, synchroniser.time)]
            for command in scheduler.commands(synchroniser.time):
                link.command("rx", command)
    return link, admitted


def explained(s, frames):
    estimator = dw.Estimator(s, max_paths=3)
    return min(estimator.estimate(observed(s, frame)).explained for frame in frames)


@pytest.mark.parametrize(
    ("usrp", "step"), [*(("x310", step) for step in STEPS), ("b210", "trigger")]
)
def test_each_way_to_step_keeps_up_and_never_blocks_the_receiver(usrp, step):
    switching = BeamSwitching(guard_s=1e-6, lead_s=5e-3, first_pin=1, step=step, radio=usrp)
    link, frames = run(SLOW, switching, usrp, 7)
    assert link.late_commands == link.underflow_samples == link.overflow_samples == 0
    # A B210 waits for an answer to the three commands that set its pins up.
    assert link.hosts["rx"].blocked_s <= (1e-3 if usrp == "b210" else 0)
    assert len(frames) >= 2 and explained(SLOW, frames) > 0.97


@pytest.mark.parametrize(("usrp", "rate"), [("x310", 100e6), ("b210", 2e6)])
def test_commands_sent_a_frame_at_a_time_fail_on_a_real_queue(usrp, rate):
    s = replace(TESTBED, sample_rate=rate)
    switching = BeamSwitching(lead_s=5e-3)
    link = UsrpLink(Channel(s, scene(s)), switching, USRPS[usrp], ORIGINS)
    for n in range(12):
        start = later(ORIGINS["tx"], n * s.frame_len / rate)
        link.process(modulate(s), [(0, c) for c in BeamSchedule(s, switching, "tx").frame(start)])
    assert link.late_commands > 0 and link.underflow_samples > 0.8 * 12 * s.frame_len


def test_a_receiver_that_waits_on_a_full_queue_loses_samples():
    switching = BeamSwitching(lead_s=5e-3)
    link = UsrpLink(Channel(SLOW, scene(SLOW)), switching, USRPS["b210"], ORIGINS)
    for command in BeamSchedule(SLOW, switching, "rx").frame((0, 0.02)):
        link.command("rx", command)
    (time, samples), *_ = link.process(np.ones((1, 60_000), np.complex64))
    assert link.overflow_samples == 60_000 - samples.shape[1] > 20_000
    assert time == (0, pytest.approx(link.overflow_samples / 2e6))


def test_the_call_that_fills_the_queue_waits_for_the_first_command():
    host = HostThread(USRPS["b210"], 0.002)
    for due_s in (1.0, 2.0):
        host.command(due_s)
    assert host.blocked_s == 0
    host.command(3.0)
    assert host.time_s == pytest.approx(1.0005)


@pytest.mark.parametrize("step", ["pulses", "load", "trigger"])
def test_a_front_end_that_cannot_be_told_a_row_still_leaves_a_beam_that_hears_nothing(step):
    combiner = SLOW.combiner.copy()
    combiner[[0, -1], :, 0] = np.resize([0.25, -0.25], 16)
    s, switching = replace(SLOW, combiner=combiner), BeamSwitching(step=step, radio="x310")
    s = replace(s, sample_rate=1e6)
    link, frames = run(s, switching, "x310", 19, dw.Paths(20, 0, 3e-6, 1))
    assert link.late_commands == 0 and explained(s, frames) > 0.9


def test_a_frame_whose_commands_left_too_late_is_withheld():
    frame_s = SLOW.frame_len / SLOW.sample_rate

    def admitted(stalled):
        scheduler = ReceiveScheduler(SLOW, BeamSwitching(lead_s=5e-3, radio="x310"))
        for n in range(8):
            start = later((1, 0.0), n * frame_s)
            yield scheduler.admit(
                Frame(None, dict(rx_time=start, clock_ppm=0)), later(start, frame_s)
            )
            if n not in stalled:
                scheduler.commands(later(start, frame_s))

    assert list(admitted(())) == [False] * 3 + [True] * 5
    assert list(admitted((3,)))[:6] == [False] * 3 + [True, True, False]


@pytest.mark.parametrize("seed", range(12))
def test_the_hold_and_the_rate_that_a_refusal_names_are_accepted(seed):
    rng = np.random.default_rng(seed)
    usrp, step = rng.choice(["b210", "x310", "n310", "x410"]), STEPS[seed % 4]
    switching = BeamSwitching(radio=str(usrp), step=step, lead_s=rng.uniform(5e-3, 8e-3))
    recipe = replace(recipe_of(dw.Sounding.preset(str(usrp))), hold=1)
    with pytest.raises(ValueError, match="cannot keep up") as refusal:
        BeamSchedule(recipe.build(), switching, rng.choice(["tx", "rx"]))
    advice = re.findall(r"set (hold|sample_rate) = ([\d.e]+)", str(refusal.value))
    assert advice
    for name, value in advice:
        for end in ("tx", "rx"):
            BeamSchedule(replace(recipe, **{name: eval(value)}).build(), switching, end)


@pytest.mark.parametrize(
    ("usrp", "asked", "made"),
    [
        ("b210", 100e6, 61.44e6),
        ("n310", 100e6, 125e6),
        ("x410", 100e6, 81.92e6),
        ("x310", 100e6, 100e6),
        ("x310", 30.72e6, 30.72e6),
        ("x310", 200e6 / 129, 200e6 / 130),
    ],
)
def test_a_rate_is_a_whole_division_of_a_master_clock(usrp, asked, made):
    assert USRPS[usrp].coerced_rate(asked) == pytest.approx(made)


@pytest.mark.parametrize(
    ("s", "options", "cause"),
    [
        (TESTBED, dict(radio="x410"), "would run at 81.92 MS/s"),
        (SLOW, dict(radio="x310", lead_s=1e-3), "give at least 0.00405"),
        (SLOW, dict(radio="e310", first_pin=1), "pass the bank's 6"),
        (SLOW, dict(radio="x300"), "x310"),
        (SLOW, dict(step="pulse"), "pulses"),
    ],
)
def test_what_a_radio_cannot_do_is_refused(s, options, cause):
    with pytest.raises(ValueError, match=cause):
        BeamSchedule(s, BeamSwitching(**options), "rx")


def test_a_named_radio_brings_its_own_bank():
    def bank(radio, **options):
        s = dw.Sounding.preset("x410")
        return BeamSchedule(s, BeamSwitching(radio=radio, **options), "tx").switching.bank

    assert [bank("x410"), bank("e310"), bank("x410", bank="GPIOB")] == ["GPIOA", "INT0", "GPIOB"]


def test_the_presets_fit_a_table_of_64_and_a_sweep_of_every_pair_needs_only_its_codebook():
    assert len(stepping(dw.Sounding.preset("x310"), "rx", "pulses").table) == 62
    dft = BeamRecipe("dft", 1, switched=True)
    s = replace(recipe_of(TESTBED), precoder=dft, combiner=dft, every_pair=True).build()
    tx, rx = (stepping(s, end, "codebook") for end in ("tx", "rx"))
    assert (tx.table, rx.table) == (list(range(0, 256, 16)), list(range(16))) and rx.pins == 4
    assert [level for _, level in rx.levels[6:]] == list(range(16)) * 16
