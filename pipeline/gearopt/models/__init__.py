"""The exact function graph, and the readers that turn model files into it."""
