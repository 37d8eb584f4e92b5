"""Runs a compiled Qt flowgraph until its view has drawn, then tells what is on the screen.

usage: window.py SCRIPT REDRAWS PICTURE
"""

import json
import runpy
import sys
from pathlib import Path

from PyQt5 import QtCore, QtWidgets

from support.companion import simulated

script, redraws, picture = sys.argv[1:]
application = QtWidgets.QApplication(["window", "-platform", "xcb"])
graph = runpy.run_path(simulated(script))[Path(script).stem]()
view, seen = graph.view.widget, set()
graph.resize(1100, 660)
graph.show()
graph.start()
while len(seen - {""}) < int(redraws):
    application.processEvents(QtCore.QEventLoop.WaitForMoreEvents)
    seen.add(view.counters.text())
graph.stop()
graph.wait()
graph.repaint()
application.sync()
application.primaryScreen().grabWindow(graph.winId()).save(picture)
planes = [[axis.tolist() for axis in plane.points.getData()] for plane in view.planes]
print(json.dumps({"planes": planes, "counters": view.counters.text()}))
graph.close()
