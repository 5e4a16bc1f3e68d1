"""An NLP for CasADi, made of small SX functions that are mapped over the segments.

Each function's Jacobian and Hessian are taken in SX and scattered into the NLP's. That is faster than letting
CasADi differentiate through the map, and leaves only one segment for the compiler.
"""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import casadi
import numpy as np


@dataclass(frozen=True, eq=False)
class _Use:
    """A row of `columns` and of `constants` for each call. `rows` is None for a cost."""

    name: str
    columns: np.ndarray
    constants: np.ndarray
    rows: np.ndarray | None


def _scattered(shape, parts):
    """The sum of (values, rows, columns), as one sparse matrix."""
    values, rows, columns = zip(*parts, strict=True)
    keys = np.concatenate([(column * shape[0] + row).ravel() for row, column in zip(rows, columns, strict=True)])
    unique, places = np.unique(keys, return_inverse=True)
    pattern = casadi.Sparsity.triplet(*shape, (unique % shape[0]).tolist(), (unique // shape[0]).tolist())
    adding = casadi.Sparsity(len(unique), len(keys), list(range(len(keys) + 1)), places.tolist())
    return casadi.MX(pattern, casadi.mtimes(casadi.DM.ones(adding), casadi.veccat(*values)))


def _nonzeros(matrix):
    return casadi.vertcat(casadi.SX(0, 1), *matrix.nonzeros())


class Nlp:
    def __init__(self):
        self.arguments = {name: [] for name in ("x0", "lbx", "ubx", "lbg", "ubg")}
        self._functions, self._patterns, self._names, self._uses = {}, {}, {}, []

    def variables(self, guess, lower=-np.inf, upper=np.inf):
        """Their indices, in the shape of the guess."""
        first = len(self.arguments["x0"])
        for name, values in zip(("x0", "lbx", "ubx"), np.broadcast_arrays(guess, lower, upper), strict=True):
            self.arguments[name] += values.ravel().tolist()
        return first + np.arange(np.size(guess)).reshape(np.shape(guess))

    def add(self, key, function, columns, constants=None, bounds=(0, 0)):
        """Bound `function(variables, constants)` for each row, or with no bounds add it to the cost.

        Calls with the same `key` share one function.
        """
        constants = np.empty((len(columns), 0)) if constants is None else constants
        if key not in self._names:
            self._names[key] = f"part{len(self._names)}"
            self._derive(self._names[key], function, columns.shape[1], constants.shape[1])
        name, rows = self._names[key], None
        if bounds:
            count = len(columns) * self._functions[f"{name}_value"].numel_out(0)
            rows = len(self.arguments["lbg"]) + np.arange(count).reshape(len(columns), -1)
            self.arguments["lbg"] += [bounds[0]] * count
            self.arguments["ubg"] += [bounds[1]] * count
        self._uses.append(_Use(name, columns, constants, rows))

    def _derive(self, name, function, variables, constants):
        z, c = casadi.SX.sym("z", variables), casadi.SX.sym("c", constants)
        value = casadi.cse(casadi.densify(function(z, c)))
        weights = casadi.SX.sym("weights", value.numel())
        jacobian, hessian = casadi.jacobian(value, z), casadi.triu(casadi.hessian(casadi.dot(weights, value), z)[0])
        self._patterns[name] = [np.array(own.sparsity().get_triplet(), dtype=int) for own in (jacobian, hessian)]
        for kind, inputs, outputs in (
            ("value", [z, c], [value]),
            ("jacobian", [z, c], [value, _nonzeros(jacobian)]),
            ("hessian", [z, c, weights], [_nonzeros(hessian)]),
        ):
            self._functions[f"{name}_{kind}"] = casadi.Function(f"{name}_{kind}", inputs, outputs, {"cse": True})

    def compile(self, flags):
        generator = casadi.CodeGenerator("model.c")
        for function in self._functions.values():
            generator.add(function)
        with tempfile.TemporaryDirectory() as folder:
            source, library = generator.generate(f"{folder}/"), str(Path(folder, "model.so"))
            subprocess.run(["gcc", *flags.split(), "-fPIC", "-shared", source, "-o", library, "-lm"], check=True)
            self._functions = {name: casadi.external(name, library) for name in self._functions}

    def solver(self, options, threads, expand):
        size, count = len(self.arguments["x0"]), len(self.arguments["lbg"])
        x, none = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
        cost_weight, multipliers = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", count)
        f, g, f_again, g_again, gradient, jacobian, hessian = 0, [], 0, [], [], [], []
        for use in self._uses:
            calls = len(use.columns)
            mode = ("thread", threads) if 1 < threads < calls else ("serial",)
            value, first, second = (
                self._functions[f"{use.name}_{kind}"].map(calls, *mode) for kind in ("value", "jacobian", "hessian")
            )
            inputs = casadi.reshape(x[use.columns.ravel().tolist()], -1, calls), casadi.DM(use.constants.T)
            (rows, columns), pairs = self._patterns[use.name]
            again, slopes = first(*inputs)
            if use.rows is None:
                f, f_again, weights = f + value(*inputs), f_again + again, cost_weight
                gradient.append((slopes, use.columns[:, columns], 0))
            else:
                g.append(value(*inputs))
                g_again.append(again)
                jacobian.append((slopes, use.rows[:, rows], use.columns[:, columns]))
                weights = casadi.reshape(multipliers[use.rows.ravel().tolist()], -1, calls)
            if pairs.size:
                hessian.append((second(*inputs, weights), *np.sort([use.columns[:, own] for own in pairs], axis=0)))
        derivatives = {
            "grad_f": ([x, none], [f_again, casadi.densify(_scattered((size, 1), gradient))]),
            "jac_g": ([x, none], [casadi.veccat(*g_again), _scattered((count, size), jacobian)]),
            "hess_lag": ([x, none, cost_weight, multipliers], [_scattered((size, size), hessian)]),
        }
        functions = {name: casadi.Function(name, *own) for name, own in derivatives.items()}
        if expand:
            functions = {name: own.expand() for name, own in functions.items()}
        lean = {"print_time": False, "record_time": True, "calc_lam_p": False, "no_nlp_grad": True, "expand": expand}
        problem = {"x": x, "f": f, "g": casadi.veccat(*g)}
        return casadi.nlpsol("solver", "ipopt", problem, {**functions, **lean, "show_eval_warnings": False, **options})
