"""Jobs made of several runs: sweeps, several objectives and comparisons."""
