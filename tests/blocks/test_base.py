import gc
import os
import subprocess
import sys
import threading
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.dwchanest._base import BasicBlock, HierBlock, SyncBlock

from support.graphs import post

ITEM = gr.sizeof_gr_complex


class Faulty(BasicBlock):
    """Copies its input, and raises `error` in the method named `where`."""

    def __init__(self, where=None, error=None):
        super().__init__("faulty", [np.complex64], [np.complex64])
        self.where, self.error = where, error or RuntimeError("broken")
        self.listen("in", lambda message: self.reach("handler"))

    def reach(self, where):
        if where == self.where:
            raise self.error

    def start(self):
        self.reach("start")

    def stop(self):
        self.reach("stop")

    def forecast(self, noutput_items, ninputs):
        self.reach("forecast")
        return [noutput_items]

    def general_work(self, input_items, output_items):
        self.reach("work")
        self.consume_each(len(output_items[0]))
        return len(output_items[0])


def graph(block, samples=None):
    top = gr.top_block()
    head = [blocks.head(ITEM, samples)] if samples else []
    top.connect(blocks.null_source(ITEM), *head, block, blocks.null_sink(ITEM))
    return top


@pytest.mark.parametrize("where", ["start", "forecast", "work"])
def test_an_exception_ends_an_endless_run_and_is_kept_and_logged(where, caplog):
    block = Faulty(where)
    graph(block).run()
    assert block.failure is block.error
    assert "Faulty failed: broken" in caplog.text


def test_a_blocks_thread_keeps_its_python_state_until_the_run_ends():
    local, made = threading.local(), []

    class Keeping(Faulty):
        def reach(self, where):
            if where == "work" and not hasattr(local, "kept"):
                local.kept = np.zeros(1)
                made.append(weakref.ref(local.kept))

    graph(Keeping(), 10**6).run(1000)
    assert [each() for each in made] == [None]


def test_an_exception_in_stop_is_kept():
    block = Faulty("stop")
    graph(block, 10).run()
    assert block.failure is block.error


def test_a_failure_also_stops_the_parts_that_no_stream_joins_to_it():
    inner = HierBlock("inner", gr.io_signature(1, 1, ITEM), gr.io_signature(1, 1, ITEM))
    block = Faulty("work")
    inner.connect(inner, block, inner)
    top = graph(inner)
    top.connect(blocks.null_source(ITEM), blocks.throttle(ITEM, 1e6), blocks.null_sink(ITEM))
    top.run()
    assert block.failure is block.error


def test_a_restart_clears_the_failure():
    block, sink, top = Faulty("work"), blocks.vector_sink_c(), gr.top_block()
    source = blocks.vector_source_c([0] * 100)
    top.connect(source, block, sink)
    top.run()
    assert block.failure is not None
    block.where = None
    source.rewind()
    top.run()
    assert (block.failure, len(sink.data())) == (None, 100)


def test_bad_messages_are_counted_and_do_not_flood_the_log(caplog):
    block = Faulty("handler", ValueError("no PDU"))
    for _ in range(100):
        post(block, "in", pmt.PMT_T)
    graph(block, 1000).run()
    assert (block.bad_messages, block.failure, len(caplog.records)) == (100, None, 7)


@pytest.mark.parametrize("error", [OSError(28, "No space left"), AttributeError("misspelt")])
def test_a_full_disk_or_a_programming_error_in_a_handler_is_fatal(error, caplog):
    block = Faulty("handler", error)
    post(block, "in", pmt.PMT_T)
    graph(block).run()
    assert (block.failure, block.bad_messages) == (error, 0)
    assert ("Traceback" in caplog.text) == isinstance(error, AttributeError)


def test_a_block_lives_as_long_as_its_graph_and_no_longer():
    block = SyncBlock("idle", [np.complex64], [np.complex64])
    block.work = lambda input_items, output_items: len(output_items[0])
    top, alive = graph(block, 1000), weakref.ref(block)
    del block
    gc.collect()
    top.run()
    assert alive().failure is None
    del top
    gc.collect()
    assert alive() is None


SCRIPT = """
import numpy as np
from gnuradio import blocks, gr
from gnuradio.dwchanest._base import SyncBlock

class broken(SyncBlock):
    def work(self, input_items, output_items):
        raise ValueError("no good")

top, block = gr.top_block(), broken("broken", [np.complex64], None)
top.connect(blocks.null_source(8), block)
top.run()
print("finished")
"""


@pytest.mark.parametrize(("ending", "status"), [("", 1), ("block.failure", 0)])
def test_a_script_that_ignores_a_failure_exits_with_1(ending, status):
    run = subprocess.run([sys.executable, "-c", SCRIPT + ending], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (
        status,
        "finished\n",
        "broken failed: no good\n",
    )


def test_that_exit_still_runs_the_scripts_handlers_and_flushes_its_files(tmp_path):
    before = """
import atexit, ctypes
notes = open("notes", "w")
notes.write("unflushed")
atexit.register(notes.write, ", and from a handler")
ctypes.CDLL(None).printf(b"from C")
"""
    run = subprocess.run([sys.executable, "-c", before + SCRIPT], capture_output=True, cwd=tmp_path)
    assert (run.returncode, b"from C" in run.stdout) == (1, True)
    assert (tmp_path / "notes").read_text() == "unflushed, and from a handler"


def test_a_graph_that_is_left_running_is_stopped_at_exit():
    script = """
import threading, numpy as np
from gnuradio import blocks, gr
from gnuradio.dwchanest._base import SyncBlock
working = threading.Event()
class Endless(SyncBlock):
    def work(self, input_items, output_items):
        working.set()
        return len(input_items[0])
    def stop(self):
        print("stopped")
top = gr.top_block()
top.connect(blocks.null_source(4), Endless("endless", [np.float32], None))
top.start()
working.wait()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "stopped\n")


def test_gnu_radio_logs_nothing_to_standard_output_in_a_new_home(tmp_path):
    env = os.environ | {"HOME": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, env=env)
    assert run.stdout == "finished\n"
