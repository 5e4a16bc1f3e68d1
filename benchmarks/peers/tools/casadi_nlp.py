"""An NLP for CasADi, made of small SX functions that are mapped over the segments.

Each function's Jacobian and Hessian are taken in SX and scattered into the NLP's. That is faster than letting
CasADi differentiate through the map, and leaves only one segment for the compiler.
"""

import collections
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import casadi
import numpy as np


@dataclass(eq=False)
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
    """`plugin` is "ipopt" or "fatrop"."""

    def __init__(self, plugin):
        self.plugin, self._row_order = plugin, slice(None)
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

    def reorder(self, variables, rows):
        """These indices, in this order, become 0, 1, 2 and so on. Returns each variable's new index."""
        for name, values in self.arguments.items():
            self.arguments[name] = np.array(values)[rows if name.endswith("g") else variables].tolist()
        new_variables, new_rows, self._row_order = np.argsort(variables), np.argsort(rows), rows.tolist()
        for use in self._uses:
            use.columns, use.rows = new_variables[use.columns], None if use.rows is None else new_rows[use.rows]
        return new_variables

    def _derive(self, name, function, variables, constants):
        z, c = casadi.SX.sym("z", variables), casadi.SX.sym("c", constants)
        value = casadi.cse(casadi.densify(function(z, c)))
        weights = casadi.SX.sym("weights", value.numel())
        hessian, gradient = casadi.hessian(casadi.dot(weights, value), z)
        jacobian, hessian = casadi.jacobian(value, z), casadi.triu(hessian)
        self._patterns[name] = [np.array(own.sparsity().get_triplet(), dtype=int) for own in (jacobian, hessian)]
        for kind, inputs, outputs in (
            ("value", [z, c], [value]),
            ("jacobian", [z, c], [value, _nonzeros(jacobian)]),
            ("hessian", [z, c, weights], [_nonzeros(hessian), casadi.densify(gradient)]),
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

    def _expressions(self, x, cost_weight, multipliers, threads):
        """The parts of each quantity. `f_too` and `g_too` come with the first derivatives at no cost."""
        parts = collections.defaultdict(list)
        for use in self._uses:
            calls = len(use.columns)
            mode = ("thread", threads) if 1 < threads < calls else ("serial",)
            value, first, second = (
                self._functions[f"{use.name}_{kind}"].map(calls, *mode) for kind in ("value", "jacobian", "hessian")
            )
            inputs = casadi.reshape(x[use.columns.ravel().tolist()], -1, calls), casadi.DM(use.constants.T)
            (rows, columns), pairs = self._patterns[use.name]
            (again, slopes), name = first(*inputs), "f" if use.rows is None else "g"
            parts[name].append(value(*inputs))
            parts[f"{name}_too"].append(again)
            if use.rows is None:
                parts["gradient"].append((slopes, use.columns[:, columns], 0))
                weights = cost_weight
            else:
                parts["jacobian"].append((slopes, use.rows[:, rows], use.columns[:, columns]))
                weights = casadi.reshape(multipliers[use.rows.ravel().tolist()], -1, calls)
            curvatures, weighted_slopes = second(*inputs, weights)
            parts["lagrangian_gradient"].append((weighted_slopes, use.columns, 0))
            if pairs.size:
                parts["hessian"].append((curvatures, *np.sort([use.columns[:, own] for own in pairs], axis=0)))
        return parts

    def solver(self, options, threads, expand):
        size, count = len(self.arguments["x0"]), len(self.arguments["lbg"])
        x, none = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
        weights = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", count)
        parts = self._expressions(x, *weights, threads)

        def function(name, outputs, more_inputs=()):
            own = casadi.Function(name, [x, none, *more_inputs], outputs)
            return own.expand() if expand else own

        gradient = casadi.densify(_scattered((size, 1), parts["gradient"]))
        hessian = _scattered((size, size), parts["hessian"])
        g, g_too = (casadi.veccat(*parts[name])[self._row_order] for name in ("g", "g_too"))
        jacobian = function("nlp_jac_g", [g_too, _scattered((count, size), parts["jacobian"])])
        f, functions = sum(parts["f"]), [jacobian]
        if self.plugin == "ipopt":
            first, second = [sum(parts["f_too"]), gradient], [hessian]
        else:
            slopes = casadi.densify(_scattered((size, 1), parts["lagrangian_gradient"]))
            first, second = [gradient], [slopes, casadi.triu2symm(hessian)]
            functions.append(function("nlp_grad", [f, g, slopes, none], weights))
        functions += [function("nlp_grad_f", first), function("nlp_hess_l", second, weights)]
        lean = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "record_time": True}
        lean |= {"no_nlp_grad": self.plugin == "ipopt", "expand": expand}
        cache = {own.name(): own for own in functions}
        return casadi.nlpsol("solver", self.plugin, {"x": x, "f": f, "g": g}, {"cache": cache, **lean, **options})
