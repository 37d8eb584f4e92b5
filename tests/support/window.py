"""Runs a compiled Qt flowgraph until its view has drawn, then tells what is on the screen.

usage: window.py SCRIPT REDRAWS PICTURE [VARIABLE=VALUE ...]

It waits that many redraws at the start, and again after each variable is set.
"""

import ast
import atexit
import gc
import json
import os
import runpy
import sys
from pathlib import Path

from PyQt5 import QtCore, QtWidgets, sip

from support.companion import simulated


@atexit.register
def fail_if_pyqt_has_objects_to_destroy():
    """Its exit handler, which comes next, now and then crashes if it has."""
    for each in gc.get_objects():
        is_alive = issubclass(type(each), QtCore.QObject) and not sip.isdeleted(each)
        if is_alive and each is not application and sip.ispyowned(each):
            print(f"{each} is left", file=sys.stderr, flush=True)
            os._exit(3)


script, redraws, picture, *settings = sys.argv[1:]
application = QtWidgets.QApplication(["window", "-platform", "xcb"])
graph = runpy.run_path(simulated(script))[Path(script).stem]()
view = graph.view.widget


def verdict_after_redraws():
    seen = {view.counters.text(), ""}
    for _ in range(int(redraws)):
        while view.counters.text() in seen:
            application.processEvents(QtCore.QEventLoop.WaitForMoreEvents)
        seen.add(view.counters.text())
    return view.verdict.text()


graph.show()
graph.start()
verdicts = [verdict_after_redraws()]
for name, _, value in (setting.partition("=") for setting in settings):
    getattr(graph, f"set_{name}")(ast.literal_eval(value))
    verdicts.append(verdict_after_redraws())
graph.stop()
graph.wait()
graph.repaint()
application.sync()
application.primaryScreen().grabWindow(graph.winId()).save(picture)
planes = [[axis.tolist() for axis in plane.points.getData()] for plane in view.planes]
bars = graph.top_scroll.horizontalScrollBar(), graph.top_scroll.verticalScrollBar()
shown = {
    "planes": planes,
    "truth": [axis.tolist() for axis in view.planes[0].truth.getData()],
    "counters": view.counters.text(),
    "verdicts": verdicts,
    "cropped": any(bar.maximum() for bar in bars),
}
print(json.dumps(shown))
graph.close()
