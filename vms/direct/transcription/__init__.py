"""The NLP of a problem on a mesh, and its derivatives."""
