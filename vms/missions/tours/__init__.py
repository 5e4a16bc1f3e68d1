"""Missions with flybys or a launch excess speed: several legs, in patched conics."""
