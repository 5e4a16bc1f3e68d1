"""The two inertial frames: equatorial J2000 (the ICRF), and ecliptic J2000 as JPL Horizons defines it."""

from __future__ import annotations

import numpy as np

_OBLIQUITY_RAD = np.radians(84381.448 / 3600)
_COS, _SIN = np.cos(_OBLIQUITY_RAD), np.sin(_OBLIQUITY_RAD)

EQUATORIAL_TO_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])


def frame_of(center: str) -> str:
    """The axes on which vms gives vectors about a body.

    Args:
        center: The body's name, in lower case.

    Returns:
        "equatorial" (J2000) about the Earth and the Moon, and "ecliptic" (J2000) about any other body.

    Example:
        >>> astro.frame_of("mars")
        'ecliptic'
    """
    return "equatorial" if center in ("earth", "moon") else "ecliptic"


def to_equatorial(states: np.ndarray) -> np.ndarray:
    """Turn vectors from ecliptic J2000 to equatorial J2000.

    Args:
        states: Rows of one vector, or of a position and a velocity.

    Returns:
        The same shape.

    Example:
        >>> astro.to_equatorial(np.array([0.0, 0, 1])).round(4)
        array([ 0.    , -0.3978,  0.9175])
    """
    return (states.reshape(-1, 3) @ EQUATORIAL_TO_ECLIPTIC).reshape(states.shape)


def into_frame_of(center: str, states: np.ndarray) -> np.ndarray:
    """From equatorial rows of position and velocity."""
    turned = states.reshape(-1, 3) @ EQUATORIAL_TO_ECLIPTIC.T
    return turned.reshape(states.shape) if frame_of(center) == "ecliptic" else states
