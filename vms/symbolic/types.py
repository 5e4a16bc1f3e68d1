"""The types of what formulas take, since they serve numbers and symbols alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.symbolic.expr import Expr

# A number or a symbol, or an array of either where a formula works element by element.
Scalar = float | np.floating | Expr | np.ndarray
# An array of symbols is an ndarray too.
Vector = np.ndarray | Sequence[Scalar]
