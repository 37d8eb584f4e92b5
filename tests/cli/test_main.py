import textwrap

import pytest

from dwchanest.cli.main import COMMANDS
from support.commands import json_lines, run, start


def finish(body, *args):
    """Run a made-up command whose `run` is `body`; return its status, output and errors."""
    before = f"""
        import ctypes, os, types
        from dwchanest.cli import main, options, output
        main.COMMANDS["trial"] = ""
        trial = sys.modules["dwchanest.cli.trial"] = types.ModuleType("trial")
        trial.add_arguments = options.add_json
        def run(args): {body}; return 0
        trial.run = run
    """
    process = start("trial", *args, before=textwrap.dedent(before))
    out, err = process.communicate()
    return process.returncode, out, err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    status, out, _ = run(capsys, command, "--help")
    assert (status, out.split()[:3]) == (0, ["usage:", "dwchanest", command])


def test_no_command_lists_them_and_a_misspelt_one_gets_the_nearest(capsys):
    assert "find the paths in a recording" in run(capsys)[1]
    assert "did you mean 'estimate'" in run(capsys, "estmate")[2]


def test_with_json_standard_output_holds_results_alone():
    noise = "print('a'); os.write(1, b'b'); ctypes.CDLL(None).puts(b'c')"
    status, out, err = finish(f"{noise}; output.print_json(dict(x=float('nan')))", "--json")
    assert (status, json_lines(out), sorted(err.replace("\n", ""))) == (0, [{"x": None}], [*"abc"])


def test_gnu_radios_own_log_stays_out_of_json():
    pytest.importorskip("gnuradio.gr")
    log = "from gnuradio import gr; gr.logger('block').error('overflow')"
    _, out, err = finish(f"{log}; output.print_json(dict(x=1))", "--json")
    assert (json_lines(out), "overflow" in err) == ([{"x": 1}], True)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sys.modules['gnuradio'] = None; from gnuradio import gr", "apt install gnuradio"),
        ("open('no such file')", "no such file: no such file or directory"),
        ("bytearray(2**60)", "out of memory"),
        ("{}['key']", "DWCHANEST_DEBUG=1"),
    ],
)
def test_a_fault_is_one_line_with_no_traceback(body, message):
    status, out, err = finish(body)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_ctrl_c_does_not_wait_for_a_busy_thread():
    stuck = "import threading; threading.Thread(target=threading.Event().wait).start()"
    status, _, err = finish(f"{stuck}; raise KeyboardInterrupt")
    assert (status, err) == (130, "dwchanest: interrupted\n")
