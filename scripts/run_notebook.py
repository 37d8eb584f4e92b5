"""Run the notebook that is named, with this Python, and store its results in it."""

import sys

import nbformat
from nbclient import NotebookClient

notebook = nbformat.read(sys.argv[1], as_version=4)
NotebookClient(notebook, record_timing=False).execute()
nbformat.write(notebook, sys.argv[1])
