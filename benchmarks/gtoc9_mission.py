"""A mission of 17 debris as one NLP: its size and sparsity, and variational derivatives beside finite differences.

    python -m benchmarks.gtoc9_mission [FOLDER]

It takes the first 17 debris of JPL's third mission. FOLDER, by default VMS_TEST_DATA, holds
gtoc9/debris_comma.txt and gtoc9/jpl_plan.json.
"""

import dataclasses
import os
import sys
import time
from pathlib import Path

import vms
from vms.direct.refinement.setup import Setup
from vms.missions.debris.gtoc9.catalogue import read_catalogue
from vms.missions.debris.gtoc9.plans import read_plan
from vms.missions.debris.gtoc9.whole_mission import WholeMission
from vms.model.problem import model_of

DEBRIS, ITERATIONS = 17, 60


def main():
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VMS_TEST_DATA", "."), "gtoc9")
    if not (folder / "jpl_plan.json").exists():
        print(f"Skipped: {folder} does not hold the catalogue and JPL's plan.")
        return
    catalogue = read_catalogue(folder / "debris_comma.txt")
    whole = read_plan(folder / "jpl_plan.json", catalogue)[2]
    parts = {name: getattr(whole, name)[:DEBRIS] for name in ("debris", "arrivals", "departures")}
    refinement = WholeMission(catalogue, dataclasses.replace(whole, **parts))
    burns = [refinement.transfer(k) for k in range(DEBRIS - 1)]
    impulses = refinement.problem([refinement.leg(k, leg_burns) for k, leg_burns in enumerate(burns)])
    nlp = Setup.of(model_of(impulses.problem), impulses.methods(ITERATIONS), None, None).nlp()
    jacobian, hessian = len(nlp.jacobian_structure[0]), len(nlp.hessian_structure[0])
    print(f"{len(nlp.transcription.meshes)} phases, {nlp.size} variables, {len(nlp.lower)} constraints")
    print(f"Jacobian: {jacobian} entries, {jacobian / nlp.size / len(nlp.lower):.2%}")
    print(f"Hessian's triangle: {hessian} entries, {hessian / nlp.size**2:.2%}")
    print(f"launch mass with the transfers apart: {refinement.launch_mass_kg(burns):.2f} kg", flush=True)
    figures = []
    for derivatives in ("variational", "finite-difference"):
        began = time.perf_counter()
        try:
            solution = vms.solve(impulses.problem, impulses.methods(ITERATIONS, derivatives=derivatives))
        except vms.ConvergenceError as error:
            solution = error.solution
        seconds = time.perf_counter() - began - solution.timings["compile"]
        figures.append((seconds, (solution.timings["derivatives"] + solution.timings["solver"]) / solution.iterations))
        mass_kg = refinement.launch_mass_kg(impulses.burns(solution))
        state = "converged" if solution.converged else "not converged"
        effort = f"{solution.iterations} iterations, {seconds:.1f} s, {figures[-1][1]:.2f} s each"
        print(f"{derivatives}: {mass_kg:.2f} kg, {state}, {effort}", flush=True)
    in_all, each = figures[1][0] / figures[0][0], figures[1][1] / figures[0][1]
    print(f"ratio: {in_all:.1f} in all, {each:.1f} per iteration; Greco has 6.5 to 7")


if __name__ == "__main__":
    main()
