"""Reading and writing: soundings, paths, rays, recordings and results."""
