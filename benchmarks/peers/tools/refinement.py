"""The mesh refinement that any peer may use where a throttle switches.

On an even mesh the error in the objective falls only with the square of the segments' length, because of the
switches. So the settings may ask for `refinements` more solves, each from the last answer, with the segments
beside a switch cut into `split` parts. `warm_mu` is their first barrier parameter.
"""

import numpy as np

# A throttle that changes by more, in a segment or at its knots, switches there.
_JUMP = 0.1
# Enough to show where the switches are.
_ROUGH_TOLERANCE = 1e-5


def tolerance_of(settings, level):
    """Only the last solve needs the full tolerance."""
    last = level == settings.get("refinements", 0)
    return settings["tolerance"] if last else max(settings["tolerance"], _ROUGH_TOLERANCE / 10**level)


def split_at_switches(phase, arc, knots, split):
    """The finer knots. The throttle is the bounded first control, or else the length of the control."""
    throttle = arc.controls[..., 0] if phase.control_bounds else np.linalg.norm(arc.controls, axis=-1)
    before, after = np.append(throttle[0, 0], throttle[:-1, -1]), np.append(throttle[1:, 0], throttle[-1, -1])
    switches = np.ptp(np.column_stack([before, throttle, after]), axis=1) > _JUMP
    counts = np.append(0, np.cumsum(np.where(switches, split, 1)))
    return np.interp(np.arange(counts[-1] + 1), counts, knots)
