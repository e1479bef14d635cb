"""The certifier: proofs by linear bounds, and by a solver where bounds cannot decide."""
