"""CasADi's multiple shooting with Fatrop, the solver for staged problems that it ships beside IPOPT.

Each knot is a stage, and may depend only on the one before. So a free start or end is a constant state. The last
knot of a phase has the next phase's first state as its control, which makes a link a constraint of that stage.
On some coarse meshes Fatrop never returns, and only the time limit ends the run.
"""

import itertools

import numpy as np

from benchmarks.peers.description import START
from benchmarks.peers.tools import with_casadi

_FATROP_KEYS = ("mu_init", "theta_max_fact")


def _copy(nlp, later, earlier):
    """The dynamics that make each `later` variable equal to the `earlier` one. Returns their rows."""
    return nlp.add("copy", lambda z, _: z[0] - z[1], np.column_stack([later.ravel(), earlier.ravel()]))


class Program(with_casadi.Program):
    plugin, staged = "fatrop", True

    def link(self, nlp):
        self._dynamics = [phase.defects for phase in self.phases]
        self._dynamics += [_copy(nlp, phase.times[1:], phase.times[:-1]) for phase in self.phases if phase.ends]
        self._states = [np.hstack([phase.states, phase.times]) for phase in self.phases]
        self._links = []
        for k, states in enumerate(self._states[1:], 1):
            link = nlp.variables(np.array(nlp.arguments["x0"])[states[0]])
            self._dynamics.append(_copy(nlp, states[0], link))
            self.points[k, START] = link[np.searchsorted(states[0], self.points[k, START])]
            self._links.append(link)

    def arrange(self, nlp):
        states, controls = list(itertools.chain(*self._states)), []
        for phase, link in zip(self.phases, [*self._links, np.empty(0, dtype=int)], strict=True):
            controls += [*phase.controls.reshape(len(phase.controls), -1), link]
        nx, nu = [len(part) for part in states], [len(part) for part in controls]
        variables = np.concatenate([part for stage in zip(states, controls, strict=True) for part in stage])
        stage_of_variable = np.repeat(np.arange(len(nx)), np.add(nx, nu))[np.argsort(variables)]
        stage_of_row, is_limit = (
            np.empty(len(nlp.arguments["lbg"]), dtype=int),
            np.ones(len(nlp.arguments["lbg"]), bool),
        )
        for use in (use for use in nlp.uses if use.rows is not None):
            stage_of_row[use.rows] = stage_of_variable[use.columns].min(axis=1, keepdims=True)
        for rows in self._dynamics:
            is_limit[rows] = False
        # Within a stage the dynamics come first, in the order of the next stage's states.
        order = nlp.reorder(variables, np.lexsort([is_limit, stage_of_row]))
        ng = np.bincount(stage_of_row[is_limit], minlength=len(nx)).tolist()
        return order, {"structure_detection": "manual", "N": len(nx) - 1, "nx": nx, "nu": nu, "ng": ng}


class Solver(with_casadi.Solver):
    program = Program

    def options(self, tolerance, warm):
        options = {"print_level": 0, "max_iter": 1000, "tol": tolerance}
        options |= {key: self.settings[key] for key in _FATROP_KEYS if key in self.settings}
        return options | (self.warm_start() if warm else {})
