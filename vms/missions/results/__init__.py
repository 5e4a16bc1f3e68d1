"""From a solution to the transfer, its table, OEM, plots and report."""
