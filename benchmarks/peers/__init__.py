"""vms beside CasADi and ASSET. A worker imports this package, so nothing here may import a tool or SciPy."""
