"""One reader per kind of model file, and the tensor arithmetic that they share."""
