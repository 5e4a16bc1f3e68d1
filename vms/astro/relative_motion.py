"""Motion relative to a target, on the LVLH axes of CCSDS and of Yamanaka and Ankersen (2002)."""

from __future__ import annotations

import numpy as np

from vms._errors import model_error
from vms.astro.elements import six
from vms.symbolic import is_symbolic, vector
from vms.symbolic.types import Scalar, Vector


def lvlh_state(target: Vector, chaser: Vector) -> np.ndarray:
    """A chaser's position and velocity, as seen from a target in its local vertical, local horizontal frame.

    z points to the centre (R-bar), y against the orbit's normal (H-bar), and x = y × z horizontally in the direction
    of flight (V-bar). The axes are straight, and turn about the normal at ‖r × v‖ / r², as in two-body motion.

    Args:
        target: Its inertial position r and velocity v, of shape (6,), in any consistent units.
        chaser: The same.

    Returns:
        The chaser's position less the target's, and its rate in the turning frame, of shape (6,).

    Raises:
        ModelError: If a state does not have six components, or the target moves straight up or down.

    Example:
        >>> astro.lvlh_state([7000, 0, 0, 0, 7, 0], [6997, 1, -2, 0, 7, 0])[:3]
        array([1., 2., 3.])
    """
    origin = six(target, "target's state")
    offset = six(chaser, "chaser's state") - origin
    r = origin[:3]
    momentum = np.cross(r, origin[3:])
    if not is_symbolic(momentum) and not momentum.any():
        raise model_error("The target has no orbital plane, so no LVLH frame: its velocity is along its position.")
    y, z = -momentum / np.linalg.norm(momentum), -r / np.linalg.norm(r)
    axes = np.stack([np.cross(y, z), y, z])
    return np.concatenate([axes @ offset[:3], axes @ (offset[3:] - np.cross(momentum, offset[:3]) / (r @ r))])


def lvlh_rates(relative: Vector, mu: Scalar, a: Scalar, e: Scalar = 0.0, true_anomaly: Scalar = 0.0) -> np.ndarray:
    """The rates in time of a coasting chaser's `lvlh_state`, linearised about the target's orbit.

    With the target's angular rate ω and q = μ / r³, they are the equations of Tschauner and Hempel, and on a circle
    those of Clohessy and Wiltshire. Add any thrust acceleration to the last three::

        x″ = 2 ω z′ + ω′ z + (ω² − q) x,    y″ = −q y,    z″ = −2 ω x′ − ω′ x + (ω² + 2 q) z

    Args:
        relative: (x, y, z, x′, y′, z′). Its unit of length is free, so it may be in metres with `a` in km.
        mu: The centre's gravitational parameter.
        a: The target's semi-major axis.
        e: Its eccentricity.
        true_anomaly: Its true anomaly at that instant, in radians, as from `astro.true_anomaly`.

    Returns:
        (x′, y′, z′, x″, y″, z″), of shape (6,).

    Raises:
        ModelError: If the state does not have six components, or the orbit is not a circle or an ellipse.

    Example:
        >>> astro.lvlh_rates([0, 1, 2, 0, 0, 0], mu=1, a=1)
        array([ 0.,  0.,  0.,  0., -1.,  6.])
    """
    x, y, z, vx, vy, vz = six(relative, "relative state")
    if not is_symbolic(e) and not 0 <= e < 1:
        raise model_error(f"The target's eccentricity must be at least 0 and below 1; got {e}.")
    for name, value in (("mu", mu), ("a", a)):
        if not is_symbolic(value) and not value > 0:
            raise model_error(f"The target's orbit needs {name} above 0; got {value}.")
    k_squared, rho = mu / (a * (1 - e**2)) ** 3, 1 + e * np.cos(true_anomaly)
    omega, q = np.sqrt(k_squared) * rho**2, k_squared * rho**3
    omega_rate, excess = -2 * q * e * np.sin(true_anomaly), q * (rho - 1)  # The excess is ω² − q.
    forward = 2 * omega * vz + omega_rate * z + excess * x
    downward = -2 * omega * vx - omega_rate * x + (excess + 3 * q) * z
    return vector([vx, vy, vz, forward, -q * y, downward])
