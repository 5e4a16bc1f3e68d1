"""Impulsive rendezvous: coasts, the multi-phase problem, and the primer vector."""
