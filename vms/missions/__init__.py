"""Low-thrust transfers described by mission files."""

from vms.missions.impulses.rendezvous import impulsive
from vms.missions.reading import read_mission, template
from vms.missions.schema import Mission
from vms.missions.solving import solve
from vms.missions.transfer import Transfer
from vms.missions.windows.scanning import scan

__all__ = ["Mission", "Transfer", "impulsive", "read_mission", "scan", "solve", "template"]
