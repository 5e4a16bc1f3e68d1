"""Transfers described by mission files, and parts for missions of your own."""

from vms.missions.averaged import edelbaum
from vms.missions.impulses.rendezvous import impulsive
from vms.missions.legs import Leg, Parking
from vms.missions.reading import read_mission, template
from vms.missions.schema import Mission
from vms.missions.solving import solve
from vms.missions.transfer import Transfer
from vms.missions.windows.scanning import scan

__all__ = [
    "Leg",
    "Mission",
    "Parking",
    "Transfer",
    "edelbaum",
    "impulsive",
    "read_mission",
    "scan",
    "solve",
    "template",
]
