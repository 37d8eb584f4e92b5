#!/usr/bin/env python3
"""Print the strongest path of each estimate from a Paths Publisher. Needs only pyzmq."""

import argparse
import contextlib

import zmq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("address", nargs="?", default="tcp://127.0.0.1:5556")
socket = zmq.Context().socket(zmq.SUB)
socket.connect(parser.parse_args().address)
socket.subscribe("")

with contextlib.suppress(KeyboardInterrupt):
    while True:
        frame = socket.recv_json()
        for path in frame["paths"][:1]:
            aod, aoa = path["aod_deg"], path["aoa_deg"]
            print(f"frame {frame['frame']}: {aod:6.1f}° to {aoa:6.1f}°", flush=True)
