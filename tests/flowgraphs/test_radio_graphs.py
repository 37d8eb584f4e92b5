"""The radio graphs, run on stand-ins for gr-uhd and gr-soapy. No radio is ever opened."""

import runpy
import sys
from dataclasses import replace
from types import ModuleType

import gnuradio
import pytest
import yaml
from gnuradio import dwchanest

import dwchanest as dw
from support.commands import json_lines
from support.companion import TESTS, grcc
from support.stand_ins import soapy, uhd

PATHS = dw.Paths([-25, 35], [40, -10], [20e-9, 210e-9], [1, 0.5j])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Compile the graphs, with a results file in place of any window."""
    folder = tmp_path_factory.mktemp("radio")
    for file in (TESTS.parent / "examples" / "radio").glob("*.grc"):
        graph = yaml.safe_load(file.read_text())
        graph["options"]["parameters"].update(generate_options="no_gui", run_options="run")
        for block in graph["blocks"]:
            if block["name"] == "view":
                block.update(id="dwchanest_paths_writer", parameters={"path": "paths.jsonl"})
        (folder / file.name).write_text(yaml.safe_dump(graph))
    result = grcc(folder, *folder.glob("*.grc"))
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


@pytest.fixture
def make(built, monkeypatch, tmp_path):
    """Return a function that builds a graph as its `main` does, up to the start."""
    for name, stand_in in dict(uhd=uhd, soapy=soapy).items():
        monkeypatch.setitem(sys.modules, f"gnuradio.{name}", stand_in)
        monkeypatch.setattr(gnuradio, name, stand_in, raising=False)
    monkeypatch.setitem(sys.modules, "uhd", ModuleType("uhd"))
    monkeypatch.setattr(uhd.Lab, "front_end", None)
    monkeypatch.chdir(tmp_path)

    def build(name, plugged_in=None, **options):
        script = runpy.run_path(built / f"{name}.py")
        assert script[name.split("_")[0]] in (uhd, soapy), "this would open a radio"
        monkeypatch.setattr(uhd.Lab, "model", plugged_in or options.get("usrp", "x310"))
        graph = script[name](**options)
        script.get("snippets_main_after_init", lambda _: None)(graph)
        return graph

    return build


@pytest.mark.parametrize("name", ["uhd_transmit", "uhd_receive", "uhd_record"])
@pytest.mark.parametrize(
    ("usrp", "step", "given"),
    [
        ("b210", "trigger", {}),
        ("x310", "index", {}),
        ("n310", "index", {"FP0": ["RF0"] * 6 + ["PS"] * 6}),
        ("x410", "pulses", {"GPIO0": ["DB0_RF0"] * 2 + ["PS"] * 10, "GPIO1": ["PS"] * 12}),
    ],
)
def test_each_usrp_gets_a_rate_that_it_has_and_only_the_pins_in_use(make, name, usrp, step, given):
    graph = make(name, usrp=usrp, step=step)
    assert graph.radio.get_samp_rate() == graph.sounding.sample_rate
    assert graph.radio.get_device().sources == given


def test_the_receive_graph_finds_the_paths_in_what_the_transmit_graph_sent(make, tmp_path):
    transmitter = make("uhd_transmit", usrp="x410", step="pulses")
    uhd.Lab.samples_wanted = int(5.3 * transmitter.sounding.frame_len)
    transmitter.run()
    uhd.Lab.front_end = transmitter.sounding, PATHS, transmitter.switching
    receiver = make("uhd_receive", usrp="x410", step="pulses")
    receiver.run()
    rows, air = json_lines((tmp_path / "paths.jsonl").read_text()), receiver.radio.air
    assert rows and air.late_commands == air.underflow_samples == air.bad_messages == 0
    for row in rows:
        assert [path["aoa_deg"] for path in row["paths"]] == pytest.approx([40, -10], abs=0.3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (dict(usrp="b210"), 'B210 cannot keep up.*set hold = 256.*step = "trigger"'),
        (dict(usrp="x310", plugged_in="x410"), "samples at 24.576 MS/s, not at 25"),
    ],
)
def test_a_graph_that_would_not_work_is_refused_before_it_starts(make, options, cause):
    with pytest.raises(ValueError, match=cause):
        make("uhd_transmit", **options)


def test_a_wrong_bank_or_master_clock_or_a_missing_module_is_named(make, monkeypatch):
    graph = make("uhd_transmit", usrp="x410")
    s, switching = graph.sounding, graph.switching
    with pytest.raises(ValueError, match="no GPIO bank FP0, only GPIOA, GPIOB"):
        dwchanest.prepare_usrp(graph.radio, s, dw.BeamSwitching(), "tx")
    with pytest.raises(ValueError, match="add master_clock_rate=250e6"):
        dwchanest.prepare_usrp(graph.radio, replace(s, sample_rate=25e6), switching, "tx")
    monkeypatch.setitem(sys.modules, "uhd", None)
    with pytest.raises(ValueError, match="install python3-uhd"):
        dwchanest.prepare_usrp(graph.radio, s, switching, "tx")


@pytest.mark.parametrize(("name", "port"), [("soapy_transmit", "BAND2"), ("soapy_receive", "LNAH")])
def test_a_limesdr_gets_ports_that_it_has_and_keeps_its_i_channel(make, name, port):
    assert make(name).radio.channels == [dict(antenna=port, frequency=2.45e9, i_gain=1)] * 2
    with pytest.raises(ValueError, match="Antenna RX"):
        make(name, antenna="RX")
