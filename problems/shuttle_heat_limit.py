"""The shuttle's greatest crossrange with heating held to 70 BTU/ft²/s, from Betts' Practical Methods.

The final latitude in degrees is the book's, as quoted in Dymos' test_reentry.py. The heating law was read in
ASSET's example Reentry.py.
"""

from problems import shuttle_reentry

OPTIMUM = 30.6255
RELATIVE_ERROR = 5e-6


def build():
    return shuttle_reentry.build(heat_limit=70)
