"""What a link is: arrays, soundings, paths and the bound. Imports no other layer."""
