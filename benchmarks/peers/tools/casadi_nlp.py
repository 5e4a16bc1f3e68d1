"""An NLP for CasADi, made of small SX functions that are mapped over the segments.

Each function's Jacobian and Hessian are taken in SX and scattered into the NLP's. That is faster than letting
CasADi differentiate through the map, and leaves only one segment for the compiler.
"""

import collections
import hashlib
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


class Functions:
    """The small functions and their derivatives, which the NLPs of several meshes share.

    With `flags` they are compiled. Libraries in the folder `cache` are used again, which only tuning may ask for.
    """

    def __init__(self, flags=None, cache=None):
        self._flags, self._cache = flags, cache
        self.parts, self.patterns, self._names, self._compiled = {}, {}, {}, set()

    def name_of(self, key, function, variables, constants):
        if key not in self._names:
            self._names[key] = f"part{len(self._names)}"
            self._derive(self._names[key], function, variables, constants)
        return self._names[key]

    def _derive(self, name, function, variables, constants):
        z, c = casadi.SX.sym("z", variables), casadi.SX.sym("c", constants)
        value = casadi.cse(casadi.densify(function(z, c)))
        weights = casadi.SX.sym("weights", value.numel())
        hessian, gradient = casadi.hessian(casadi.dot(weights, value), z)
        jacobian, hessian = casadi.jacobian(value, z), casadi.triu(hessian)
        self.patterns[name] = [np.array(part.sparsity().get_triplet(), dtype=int) for part in (jacobian, hessian)]
        self.parts[name] = [
            casadi.Function(f"{name}_{kind}", inputs, outputs, {"cse": True})
            for kind, inputs, outputs in (
                ("value", [z, c], [value]),
                ("jacobian", [z, c], [value, _nonzeros(jacobian)]),
                ("hessian", [z, c, weights], [_nonzeros(hessian), casadi.densify(gradient)]),
            )
        ]

    def compile(self):
        names = [name for name in self.parts if name not in self._compiled]
        if self._flags and names:
            # One call of gcc is the fastest, but a library for each part is found in the cache more often.
            for group in [[name] for name in names] if self._cache else [names]:
                self._compile(group)
            self._compiled.update(names)

    def _compile(self, names):
        generator = casadi.CodeGenerator("model.c")
        for function in (function for name in names for function in self.parts[name]):
            generator.add(function)
        with tempfile.TemporaryDirectory(dir=self._cache) as folder:
            source, output = Path(generator.generate(f"{folder}/")), Path(folder, "model.so")
            digest = hashlib.sha256(self._flags.encode() + source.read_bytes()).hexdigest()
            library = Path(self._cache or folder, f"{digest}.so")
            if not library.exists():
                subprocess.run(
                    ["gcc", *self._flags.split(), "-fPIC", "-shared", source, "-o", output, "-lm"], check=True
                )
                output.rename(library)
            for name in names:
                self.parts[name] = [casadi.external(function.name(), str(library)) for function in self.parts[name]]


class Nlp:
    """`plugin` is "ipopt" or "fatrop"."""

    def __init__(self, plugin, functions):
        self.plugin, self._functions, self._row_order, self.uses = plugin, functions, slice(None), []
        self.arguments = {name: [] for name in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variables(self, guess, lower=-np.inf, upper=np.inf):
        """Their indices, in the shape of the guess."""
        first = len(self.arguments["x0"])
        for name, values in zip(("x0", "lbx", "ubx"), np.broadcast_arrays(guess, lower, upper), strict=True):
            self.arguments[name] += values.ravel().tolist()
        return first + np.arange(np.size(guess)).reshape(np.shape(guess))

    def add(self, key, function, columns, constants=None, bounds=(0, 0)):
        """Bound `function(variables, constants)` for each row, or with no bounds add it to the cost.

        Calls with the same `key` share one function. Returns the indices of the constraints.
        """
        constants = np.empty((len(columns), 0)) if constants is None else constants
        name, rows = self._functions.name_of(key, function, columns.shape[1], constants.shape[1]), None
        if bounds:
            count = len(columns) * self._functions.parts[name][0].numel_out(0)
            rows = len(self.arguments["lbg"]) + np.arange(count).reshape(len(columns), -1)
            self.arguments["lbg"] += [bounds[0]] * count
            self.arguments["ubg"] += [bounds[1]] * count
        self.uses.append(_Use(name, columns, constants, rows))
        return rows

    def reorder(self, variables, rows):
        """These indices, in this order, become 0, 1, 2 and so on. Returns each variable's new index."""
        for name, values in self.arguments.items():
            self.arguments[name] = np.array(values)[rows if name.endswith("g") else variables].tolist()
        new_variables, new_rows, self._row_order = np.argsort(variables), np.argsort(rows), rows.tolist()
        for use in self.uses:
            use.columns, use.rows = new_variables[use.columns], None if use.rows is None else new_rows[use.rows]
        return new_variables

    def _expressions(self, x, cost_weight, multipliers, threads):
        """The parts of each quantity. `f_too` and `g_too` come with the first derivatives at no cost."""
        parts = collections.defaultdict(list)
        for use in self.uses:
            calls = len(use.columns)
            mode = ("thread", threads) if 1 < threads < calls else ("serial",)
            value, first, second = (function.map(calls, *mode) for function in self._functions.parts[use.name])
            inputs = casadi.reshape(x[use.columns.ravel().tolist()], -1, calls), casadi.DM(use.constants.T)
            (rows, columns), pairs = self._functions.patterns[use.name]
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
                parts["hessian"].append((curvatures, *np.sort([use.columns[:, indices] for indices in pairs], axis=0)))
        return parts

    def solver(self, options, threads, expand):
        self._functions.compile()
        size, count = len(self.arguments["x0"]), len(self.arguments["lbg"])
        x, none = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
        weights = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", count)
        parts = self._expressions(x, *weights, threads)

        def function(name, outputs, more_inputs=()):
            built = casadi.Function(name, [x, none, *more_inputs], outputs)
            return built.expand() if expand else built

        gradient = casadi.densify(_scattered((size, 1), parts["gradient"]))
        hessian = _scattered((size, size), parts["hessian"])
        g, g_too = (casadi.veccat(*parts[name])[self._row_order] for name in ("g", "g_too"))
        jacobian = function("nlp_jac_g", [g_too, _scattered((count, size), parts["jacobian"])])
        f, functions = sum(map(casadi.sum2, parts["f"])), [jacobian]
        if self.plugin == "ipopt":
            first, second = [sum(map(casadi.sum2, parts["f_too"])), gradient], [hessian]
        else:
            slopes = casadi.densify(_scattered((size, 1), parts["lagrangian_gradient"]))
            first, second = [gradient], [slopes, casadi.triu2symm(hessian)]
            functions.append(function("nlp_grad", [f, g, slopes, none], weights))
        functions += [function("nlp_grad_f", first), function("nlp_hess_l", second, weights)]
        lean = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        lean |= {"no_nlp_grad": self.plugin == "ipopt", "expand": expand}
        cache = {built.name(): built for built in functions}
        return casadi.nlpsol("solver", self.plugin, {"x": x, "f": f, "g": g}, {"cache": cache, **lean, **options})
