"""Tables 5.1 to 5.9 of Greco (2017), beside the same figures from vms. Fails where a value is off.

    python -m validation.greco_tables

The thesis used WORHP and another layout, so counts of entries and iterations are for comparison only.
"""

import statistics
import sys
import time

import problems
import vms
from problems import DERIVATIVE_MODES, van_der_pol

# For each case: its table numbers, its mesh, and the optimum on that mesh.
CASES = {
    "van_der_pol": ("5.1", "5.3", {"segments": 20, "control_degree": 1}, van_der_pol.DISCONTINUOUS[20]),
    "one_dimensional": ("5.4", "5.5", {"segments": 5, "control_degree": 2}, 23 / 24),
    "bang_bang": ("5.6", "5.7", {"segments": 6, "control_degree": 1}, 6.0),
    "free_final_state": ("5.8", "5.9", {"segments": 5, "control_degree": 2}, 0.0),
}
# As printed: entries checked; the cost; each mode's relative time; iterations with a Hessian and with BFGS.
PRINTED = {
    "van_der_pol": ((80, 202, 200), 1.6857, (1, 1.5, 6, 2, 3, 3, 4, 4.5, 8), (7, 28)),
    "one_dimensional": ((24, 33, 60), 0.983, (1, 1.2, 8.5, 2, 3, 3, 4, 4.5, 12), (6, 21)),
    "bang_bang": ((25, 198, 61), 6.0, (1, 1.5, 7.5, 3.5, 3.5, 4.5, 4, 5, 9.5), (11, 30)),
    "free_final_state": ((20, 24, 50), 0.0, (1, 2, 7.5, 2, 2.5, 3.5, 4.5, 3, 7.5), (4, 17)),
}
PRINTED_MESHES = {2: 1.8360, 5: 1.6869, 10: 1.6859, 20: 1.6857}
TOLERANCE = 1e-6


def timed(problem, method):
    """The solution, and the median seconds of warm solves."""
    solution, seconds = vms.solve(problem, method), []
    for _ in range(5):
        began = time.perf_counter()
        vms.solve(problem, method)
        seconds.append(time.perf_counter() - began)
    return solution, statistics.median(seconds)


def row(text, passed):
    print(f"  {text}{'' if passed else '   OFF'}")
    return passed


def derivative_table(name):
    number, _, mesh, _ = CASES[name]
    check = vms.check_derivatives(problems.case(name).build(), vms.Shooting(**mesh))
    print(f"\nTable {number}, {name}: entries in the thesis | entries, differing, largest error")
    return [
        row(
            f"{kind:<9}{printed:5} |{count:5}{check.differing[kind]:3}{check.largest[kind]:9.1e}",
            not check.differing[kind],
        )
        for (kind, count), printed in zip(check.checked.items(), PRINTED[name][0], strict=True)
    ]


def mesh_table():
    print("\nTable 5.2, van_der_pol: segments, cost in the thesis, checked cost | cost, seconds")
    results = []
    for segments, checked in van_der_pol.DISCONTINUOUS.items():
        solution, seconds = timed(van_der_pol.build(), vms.Shooting(segments=segments, control_degree=1))
        text = f"{segments:3}{PRINTED_MESHES[segments]:8.4f}{checked:10.6f} |{solution.objective:10.6f}{seconds:7.3f}"
        results.append(row(text, abs(solution.objective - checked) < TOLERANCE))
    return results


def mode_table(name):
    (_, number, mesh, optimum), (_, cost, times, iterations) = CASES[name], PRINTED[name]
    print(f"\nTable {number}, {name}: cost, relative time, iterations in the thesis | ours, and seconds")
    problem = problems.case(name).build()
    runs = {
        mode: timed(problem, vms.Shooting(derivatives=derivatives_used, **mesh))
        for mode, derivatives_used in DERIVATIVE_MODES.items()
    }
    results = []
    for (mode, (solution, seconds)), relative in zip(runs.items(), times, strict=True):
        theirs = f"{cost:7.4f}{relative:6.1f}{iterations[DERIVATIVE_MODES[mode]['hessian'] == 'bfgs']:4}"
        ours = f"{solution.objective:10.6f}{seconds / runs['DF-DG-HM'][1]:6.1f}{solution.iterations:4}{seconds:7.3f}"
        results.append(row(f"{mode:<9}{theirs} |{ours}", abs(solution.objective - optimum) < TOLERANCE))
    return results


def main():
    results = []
    for name in CASES:
        results += derivative_table(name) + (mesh_table() if name == "van_der_pol" else []) + mode_table(name)
    print(f"\n{sum(results)} of {len(results)} values agree")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
