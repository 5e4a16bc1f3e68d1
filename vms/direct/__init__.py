"""Direct multiple shooting, solved by IPOPT."""
