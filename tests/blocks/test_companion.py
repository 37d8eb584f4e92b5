"""The Sounding variable, as Companion's own model of a flowgraph edits it."""

import inspect

import pytest

from support.companion import TESTS

KEYS = sorted(file.name.split(".")[0] for file in (TESTS.parent / "grc").glob("*.block.yml"))


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    from gnuradio import gr
    from gnuradio.grc.core.platform import Platform

    with pytest.MonkeyPatch.context() as patch:
        cache = tmp_path_factory.mktemp("grc") / "cache.json"
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(cache), raising=False)
        settings = dict(name="test", prefs=gr.prefs(), version="3.10", version_parts="310")
        if "install_prefix" in inspect.signature(Platform.Config).parameters:  # conda-forge's
            settings["install_prefix"] = gr.prefix()
        platform = Platform(**settings)
        stock = [path for path in platform.config.block_paths if "gnuradio" in path][-1:]
        wanted = ("options", "variable", "parameter", "note")
        files = [f"{folder}/{name}.block.yml" for folder in stock for name in wanted]
        files += [
            f"{folder}/{name}.domain.yml" for folder in stock for name in ("stream", "message")
        ]
        platform.build_library([*files, str(TESTS.parent / "grc")])
    return platform


def add(graph, key, **parameters):
    """Add a block under the name that Companion gives a new one."""
    block = graph.new_block(key)
    change(block, id=f"{key}_0", **parameters)
    return block


def change(block, **parameters):
    for name, value in parameters.items():
        block.params[name].set_value(value)
    block.parent_flowgraph.rewrite()


def test_a_new_sounding_takes_the_name_that_other_blocks_default_to(platform):
    graph = platform.make_flow_graph()
    assert add(graph, "dwchanest_sounding").name == "sounding"
    assert len(add(graph, "dwchanest_frame_sync").active_sinks) == 4
    assert add(graph, "dwchanest_sounding").name == "dwchanest_sounding_0"


def test_a_name_that_is_in_use_stays(platform):
    graph = platform.make_flow_graph()
    add(graph, "dwchanest_frame_sync", sounding="dwchanest_sounding_0")
    assert add(graph, "dwchanest_sounding").name == "dwchanest_sounding_0"


def test_wires_follow_the_count_of_chains_and_outlast_a_typing_error(platform):
    graph = platform.make_flow_graph()
    sounding, sync, extractor = (
        add(graph, f"dwchanest_{key}") for key in ("sounding", "frame_sync", "pilot_extractor")
    )
    for output, port in ((0, 0), (1, 1), (2, 3), (3, 2)):
        graph.connect(sync.active_sources[output], extractor.active_sinks[port])

    def wires(preset):
        change(sounding, preset=preset)
        return [c.sink_port.key for c in sorted(graph.connections, key=lambda c: c.source_port.key)]

    presets = "testbed", "room", "ro", "paper"
    assert ["".join(wires(preset)) for preset in presets] == ["0", "0132", "0", "013245"]


def test_beams_that_leave_directions_unseen_are_warned_of_once(platform, monkeypatch):
    said = []
    monkeypatch.setattr("gnuradio.grc.core.Messages.MESSENGERS_LIST", [said.append])
    fields = dict(source="fields", tx_beams="dft", rx_beams="dft", tx_bits="0", rx_bits="0")
    sounding = add(platform.make_flow_graph(), "dwchanest_sounding", **fields)
    change(sounding, seed="0")
    change(sounding, every_pair="True")
    assert len(said) == 1 and "directions are blind" in said[0]
    assert sounding.parent_flowgraph.evaluate("sounding.symbols") == 128


@pytest.mark.parametrize("key", KEYS)
def test_no_tab_is_blank_whatever_is_chosen(platform, key):
    graph = platform.make_flow_graph()
    if key != "dwchanest_sounding":
        add(graph, "dwchanest_sounding")
    block = add(graph, key)
    tabs = {param.category for param in block.params.values()}
    choices = [{"source": choice} for choice in getattr(block.params.get("source"), "options", ())]
    for choice in [{}, *choices]:
        change(block, **choice)
        assert tabs == {param.category for param in block.params.values() if param.hide != "all"}


@pytest.mark.parametrize("key", KEYS)
def test_a_block_is_in_one_of_the_four_groups(platform, key):
    module, group = platform.blocks[key].category
    assert module == "Dual-Wideband Estimation"
    assert group in ("Core", "Radio", "Output", "Closed loop")
