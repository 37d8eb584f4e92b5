import json

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._tags import time_to_pmt

from dwchanest.files.datasets import TIME_KEY
from dwchanest.files.recordings import Recording
from support.estimating import small_link, stream_tag

LINK = small_link()
SAMPLES = np.random.default_rng(0).standard_normal((2, 2000), np.float32).view(np.complex64)


def graph(block, tags=(), repeat=False):
    top = gr.top_block()
    for port, samples in enumerate(SAMPLES):
        top.connect(blocks.vector_source_c(samples.tolist(), repeat, 1, list(tags)), (block, port))
    return top


def stamp(offset, radio_sample):
    return stream_tag(offset, time_to_pmt(1_700_000_000, radio_sample / 100e6), "rx_time")


def test_the_sigmf_package_reads_the_samples_and_the_sounding_is_attached(tmp_path):
    graph(dwchanest.recorder(LINK, tmp_path / "é a", tuned_hz=3e9)).run()
    file = sigmf.sigmffile.fromfile(str(tmp_path / "é a.sigmf-meta"))
    np.testing.assert_array_equal(file.read_samples().T, SAMPLES)
    assert file.get_captures()[0]["core:frequency"] == 3e9
    assert Recording([tmp_path / "é a.sigmf-meta"]).sounding == LINK


@pytest.mark.parametrize("most_items", [10**6, 7])
def test_gaps_start_captures_and_other_time_tags_do_not(tmp_path, most_items):
    junk = stream_tag(50, pmt.from_long(1), "rx_time")
    tags = [stamp(0, 0), junk, stamp(100, 100), stamp(300, 550), stamp(700, 10)]
    block = dwchanest.recorder(LINK, tmp_path / "a")
    graph(block, tags).run(most_items)
    captures = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
    starts = [(capture["core:sample_start"], capture["core:global_index"]) for capture in captures]
    assert starts == [(0, 0), (300, 550), (700, 0)]
    assert (block.gaps, block.failure) == (2, None)


@pytest.mark.parametrize("most_items", [10**6, 7])
def test_skipped_samples_still_give_the_first_ones_time(tmp_path, most_items):
    block = dwchanest.recorder(LINK, tmp_path / "a", skip=400)
    graph(block, [stamp(0, 0), stamp(300, 550), stamp(900, 1200)]).run(most_items)
    file = sigmf.sigmffile.fromfile(str(tmp_path / "a.sigmf-meta"))
    np.testing.assert_array_equal(file.read_samples().T, SAMPLES[:, 400:])
    first, second = file.get_captures()
    assert first[TIME_KEY] == [1_700_000_000, pytest.approx(650 / 100e6)]
    assert (second["core:sample_start"], second["core:global_index"], block.gaps) == (500, 550, 1)


def test_it_ends_an_endless_graph_after_its_samples(tmp_path):
    graph(dwchanest.recorder(LINK, tmp_path / "a", samples=12_345), repeat=True).run()
    assert (tmp_path / "a.sigmf-data").stat().st_size == 12_345 * 2 * 8


def test_a_recording_is_replaced_only_when_asked(tmp_path):
    late = dwchanest.recorder(LINK, tmp_path / "a", samples=1)
    graph(dwchanest.recorder(LINK, tmp_path / "a")).run()
    with pytest.raises(FileExistsError):
        dwchanest.recorder(LINK, tmp_path / "a")
    graph(late).run()
    assert isinstance(late.failure, FileExistsError)
    assert (tmp_path / "a.sigmf-data").stat().st_size == SAMPLES.nbytes
    graph(dwchanest.recorder(LINK, tmp_path / "a", overwrite=True, samples=10)).run()
    assert (tmp_path / "a.sigmf-data").stat().st_size == 160


def test_a_restart_keeps_the_first_run_and_skips_names_in_use(tmp_path):
    (tmp_path / "a-2.sigmf-meta").write_text("mine")
    top = graph(dwchanest.recorder(LINK, tmp_path / "a", overwrite=True, samples=10), repeat=True)
    top.run()
    top.run()
    assert {file.name for file in tmp_path.glob("*-data")} == {"a.sigmf-data", "a-3.sigmf-data"}
    assert (tmp_path / "a-2.sigmf-meta").read_text() == "mine"


def tuning(offset, rate=100e6, frequency=3e9):
    values = dict(rx_rate=rate, rx_freq=frequency)
    return [stream_tag(offset, pmt.from_double(value), key) for key, value in values.items()]


@pytest.mark.parametrize("skip", [0, 100])
def test_a_coerced_rate_is_recorded_and_warned_of(tmp_path, caplog, skip):
    block = dwchanest.recorder(LINK, tmp_path / "a", skip=skip)
    later = stream_tag(512, time_to_pmt(1_700_000_000, 512 / 81.92e6), "rx_time")
    graph(block, [stamp(0, 0), *tuning(0, 81.92e6), later, *tuning(512, 81.92e6)]).run()
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == 81.92e6 and block.gaps == 0
    assert [capture["core:frequency"] for capture in meta["captures"]] == [3e9]
    assert "the radio samples at 81,920,000" in caplog.text
    with pytest.raises(ValueError, match="sample rate is 81,920,000"):
        Recording([tmp_path / "a.sigmf-meta"]).sounding_for(None)


@pytest.mark.parametrize("most_items", [10**6, 7])
def test_a_retune_starts_a_capture_and_is_warned_of(tmp_path, caplog, most_items):
    tags = [stamp(0, 0), *tuning(0), *tuning(400, frequency=3.5e9), stamp(400, 450)]
    graph(dwchanest.recorder(LINK, tmp_path / "a", tuned_hz=3e9), tags).run(most_items)
    captures = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
    keys = "core:sample_start", "core:global_index", "core:frequency"
    assert [[c[key] for key in keys] for c in captures] == [[0, 0, 3e9], [400, 450, 3.5e9]]
    (record,) = caplog.records
    assert "retuned to 3,500,000,000 Hz after 400 samples" in record.message


@pytest.mark.filterwarnings("ignore:the samples so far")
def test_a_change_of_rate_ends_the_recording_and_keeps_what_came_before(tmp_path):
    block = dwchanest.recorder(LINK, tmp_path / "a")
    graph(block, [*tuning(0), *tuning(400, 50e6)]).run()
    assert "only one" in str(block.failure)
    assert Recording([tmp_path / "a.sigmf-meta"]).length == 400
