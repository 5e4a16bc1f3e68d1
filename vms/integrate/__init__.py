"""Explicit Runge-Kutta integration with first- and second-order variational equations."""
