"""IPOPT, the general NLP solver, through its C interface or through cyipopt."""

from vms.direct.solvers.ipopt.running import run_ipopt

__all__ = ["run_ipopt"]
