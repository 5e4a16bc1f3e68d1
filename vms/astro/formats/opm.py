"""CCSDS Orbit Parameter Messages, as key-value text or XML."""

from __future__ import annotations

import math

import numpy as np

from vms._errors import ModelError, without_line
from vms.astro.bodies import DAY_S
from vms.astro.formats.ccsds import COMPONENTS, Message, icrf_states, messages_of, object_name
from vms.astro.formats.osculating import OsculatingStates
from vms.astro.formats.text import tdb_of
from vms.astro.frames import into_frame_of
from vms.astro.series import EARTH_MOON, SOLAR_SYSTEM

_PRIMARIES = {SOLAR_SYSTEM: "sun", EARTH_MOON: "earth"}


def _object(message: Message) -> OsculatingStates:
    if message.fault:
        raise ModelError(message.fault)
    for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME"):
        message.text(key)
    scale = message.text("TIME_SYSTEM").upper()
    epoch = tdb_of(message.text("EPOCH"), scale)
    state = np.array([[message.number(key, "km/s" if "DOT" in key else "km") for key in COMPONENTS]])
    if not state[0, :3].any():
        raise ModelError("X, Y and Z are all 0, which is the centre itself")
    centre, state = icrf_states(message.values, np.array([epoch]), state)
    before, after = -math.inf, math.inf
    for manoeuvre in message.manoeuvres:
        ignition = tdb_of(manoeuvre.text("MAN_EPOCH_IGNITION"), scale)
        duration_s = manoeuvre.number("MAN_DURATION", "s") if "MAN_DURATION" in manoeuvre.values else 0
        if (cutoff := ignition + duration_s / DAY_S) < epoch:
            before = max(before, cutoff)
        else:
            after = min(after, max(ignition, epoch))
    return OsculatingStates(
        object_name(message.values), np.array([epoch]), into_frame_of("sun", state), centre,
        _PRIMARIES.get(centre, centre), (before, after),
    )  # fmt: skip


def read_opm(text: str, source: str) -> list[OsculatingStates]:
    """Only the state vector is used, since the Keplerian elements are optional and say the same."""
    objects = []
    for message in messages_of(text, source):
        try:
            objects.append(_object(message))
        except ModelError as error:
            raise ModelError(f"{source}, the message at {message.place}: {without_line(error).rstrip('.')}.") from None
    if not objects:
        raise ModelError(f"{source} has no state vector. It is cut short, or is only a header.")
    return objects
