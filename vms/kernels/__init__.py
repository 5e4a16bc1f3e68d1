"""Expression graphs to machine code, and the cache of that code."""
