"""The Tracker: the coherent fit with the frames before as its prior."""
