"""Every reference problem from `vms.solve(problem)`, beside its known optimum.

python -m validation.classic_problems
"""

import sys

import problems
import vms


def main():
    failures = 0
    print(f"{'problem':<21}{'objective':>16}{'known':>16}{'error':>9}{'iterations':>11}{'seconds':>8}")
    for name in problems.GRECO + problems.CLASSIC + problems.PUBLISHED + problems.HARD:
        case = problems.case(name)
        solution = vms.solve(case.build())
        error = abs(solution.objective - case.OPTIMUM) / abs(case.OPTIMUM or 1)
        passed, seconds = (
            error < getattr(case, "RELATIVE_ERROR", 1e-5) and solution.accurate and solution.verify().passed,
            solution.timings["total"] - solution.timings["compile"],
        )
        failures += not passed
        figures = f"{solution.objective:16.9g}{case.OPTIMUM:16.9g}{error:9.1e}{solution.iterations:11}{seconds:8.2f}"
        print(f"{name:<21}{figures}{'' if passed else '   OFF'}")
        for state, known in getattr(case, "INITIAL_COSTATES", {}).items():
            costate = solution.costate(state, 0)
            failures += not abs(costate / known - 1) < 0.01
            print(f"  costate of {state:<8}{costate:16.9g}{known:16.9g}{abs(costate / known - 1):9.1e}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
