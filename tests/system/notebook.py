"""Run a notebook in a real kernel of this Python, and save it with its outputs."""

import sys

import nbclient
import nbformat

notebook = nbformat.read(sys.argv[1], as_version=4)
nbclient.execute(notebook, timeout=400)
nbformat.write(notebook, sys.argv[1])
