"""Transfers described by mission files, and parts for missions of your own."""

from vms._moved import register_former_paths
from vms.missions.formulation.edelbaum import edelbaum
from vms.missions.formulation.legs import Leg, Parking
from vms.missions.impulses.rendezvous import impulsive
from vms.missions.relative_motion.solve import proximity
from vms.missions.results.transfer import Transfer
from vms.missions.search.scan import scan
from vms.missions.search.solve import solve
from vms.missions.spec.reading import read_mission, template
from vms.missions.spec.schema import Mission

__all__ = [
    "Leg",
    "Mission",
    "Parking",
    "Transfer",
    "edelbaum",
    "impulsive",
    "proximity",
    "read_mission",
    "scan",
    "solve",
    "template",
]

register_former_paths()
