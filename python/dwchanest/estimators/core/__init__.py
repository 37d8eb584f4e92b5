"""The machinery that `coherent`, `multiband` and the tracker share."""
