"""SMT encodings and solver back ends, shared by the certifier and the checker."""
