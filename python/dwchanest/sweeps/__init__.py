"""Monte Carlo sweeps: users' own, and the paper's experiments."""
