"""The command line. The top layer, and the only one that starts flowgraphs."""
