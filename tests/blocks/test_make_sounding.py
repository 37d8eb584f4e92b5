"""The function, and the Sounding variable of GRC that calls it."""

import yaml
from gnuradio import dwchanest

import dwchanest as dw
from support.companion import TESTS, finish, grcc, start
from support.estimating import small_link


def test_a_preamble_is_added_without_turning_seeds_into_matrices(tmp_path):
    sounding = dwchanest.make_sounding("room", preamble=True)
    assert sounding.preamble
    assert (sounding.combiner == dw.Sounding.preset("room").combiner).all()
    sounding.save(tmp_path / "link.toml")
    assert [file.name for file in tmp_path.iterdir()] == ["link.toml"]


def graph_with(folder, chains, **parameters):
    """Compile a graph that prints its sounding, and joins `chains` streams to a receiver."""
    graph = yaml.safe_load((TESTS.parent / "examples" / "loopback_json.grc").read_text())
    states = graph["blocks"][0]["states"]
    parts = {
        "sounding": ("dwchanest_sounding", parameters),
        "fft_len": ("variable", {"value": "print(sounding) or sounding.fft_len"}),
        "zeros": ("blocks_vector_source_x", {"repeat": "False"}),
        "receiver": ("dwchanest_receiver", {"method": "multiband"}),
    }
    graph["blocks"] = [
        {"name": name, "id": key, "parameters": values, "states": states}
        for name, (key, values) in parts.items()
    ]
    graph["connections"] = [["zeros", "0", "receiver", str(port)] for port in range(chains)]
    (folder / "graph.grc").write_text(yaml.safe_dump(graph))
    return grcc(folder, folder / "graph.grc")


def test_a_file_gives_the_port_count_in_grc(tmp_path):
    link, path = small_link(combiner={"kind": "random", "chains": 3}), tmp_path / "é link.toml"
    link.save(path)
    assert graph_with(tmp_path, 3, source="file", path=str(path)).returncode == 0
    assert finish(start(tmp_path / "loopback_json.py", cwd=tmp_path))[0] == f"{link!r}\n"


def test_typed_fields_give_a_planar_array_and_may_share_a_name_with_a_variable(tmp_path):
    assert graph_with(tmp_path, 2, source="fields", rx_rows="4", rx_columns="3").returncode == 0
    printed = finish(start(tmp_path / "loopback_json.py", cwd=tmp_path))[0]
    assert "tx 16-element ULA, rx 4x3 UPA, 1 tx and 2 rx chains" in printed


def test_grc_shows_why_a_sounding_is_impossible(tmp_path):
    result = graph_with(tmp_path, 1, source="fields", pilot_count="999")
    assert result.returncode
    assert "999 pilots do not fit" in result.stdout + result.stderr


def test_an_array_file_in_grc_may_be_a_measured_response(tmp_path):
    table = str(TESTS / "samples" / "v1.1" / "response.csv")
    assert graph_with(tmp_path, 2, source="fields", rx_file=table).returncode == 0
    printed = finish(start(tmp_path / "loopback_json.py", cwd=tmp_path))[0]
    assert "3-element measured array" in printed
