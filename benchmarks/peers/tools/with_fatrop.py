"""CasADi's multiple shooting with Fatrop, the solver for staged problems that it ships beside IPOPT.

It is written for one phase with fixed ends.
"""

import numpy as np

from benchmarks.peers.tools import with_casadi


class Solver(with_casadi.Solver):
    plugin = "fatrop"

    def prepare(self, nlp, settings):
        (own,) = self.phases
        count, states, controls = len(own.controls), own.states.shape[1], own.controls[0].size
        norms = own.controls.shape[1] * bool(own.phase.norm_limits)
        # Each stage has its states and controls, and its defects and limits. The rest belongs to the last.
        staged = np.hstack([own.states[:-1], own.controls.reshape(count, -1)])
        defects, limits, rest = np.split(np.arange(len(nlp.arguments["lbg"])), np.cumsum([states, norms]) * count)
        rows = np.hstack([defects.reshape(count, -1), limits.reshape(count, -1)])
        self.indices = nlp.reorder(np.concatenate([staged.ravel(), own.states[-1], own.span]), np.append(rows, rest))
        fatrop = {"print_level": 0, "max_iter": 1000, "tol": settings["tolerance"], "mu_init": settings["mu_init"]}
        return {
            "structure_detection": "manual",
            "N": count,
            "nx": [states] * (count + 1),
            "nu": [controls] * count + [len(own.span)],
            "ng": [norms] * count + [len(rest)],
            "fatrop": fatrop,
        }

    def answer(self):
        return [self.phases[0].arc(self.result["x"].full().ravel()[self.indices])]
