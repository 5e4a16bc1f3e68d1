"""The built-in interior-point solver: IPOPT's main iteration, with little around it."""
