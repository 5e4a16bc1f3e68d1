"""A linear solver for IPOPT's steps that suits the long, thin matrices of multiple shooting."""
