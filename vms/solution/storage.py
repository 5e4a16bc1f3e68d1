"""Reads a solution file, and says what is wrong with one that cannot be read."""

from __future__ import annotations

import json
import os
import zipfile
import zlib

import numpy as np

from vms._errors import ModelError
from vms.solution.encoding import FORMAT, VERSION

# Pickles of version 0.1 look for `from_parts` in this module.
from vms.solution.solution import Solution, from_parts


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote. No code in the file is run.

    Args:
        path: The file, of this release or any earlier one.

    Returns:
        The `Solution`. It samples, verifies and serves as a guess. Ask it for quantities by name, or by the symbols
        of the same problem declared again.

    Raises:
        ModelError: If the file cannot be read, is damaged, or has a newer format.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> vms.solve(problem).save("move.npz")
        >>> round(vms.load("move.npz").value("x.final"), 4)
        2.0
    """
    damage = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, NotImplementedError)
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] <= VERSION:
                return from_parts(header, archive)
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (*damage, RuntimeError) as error:
        raise ModelError(f"{path} is not a vms solution, or is damaged ({error}).") from None
    raise ModelError(f"{path} has format version {header['version']}; this vms reads up to {VERSION}. Upgrade vms.")
