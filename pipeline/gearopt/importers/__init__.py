"""Commands that write a problem from a table or from an SMLP spec."""
