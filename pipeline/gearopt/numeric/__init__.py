"""A problem in the arrays that the kernels read."""
