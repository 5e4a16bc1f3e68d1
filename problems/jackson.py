"""The greatest yield of C from A ⇌ B → C, where each step has its own catalyst. Most of the tube is singular.

Jackson's problem as stated in CTDirect.jl's tests, which give no guess. Their value, 0.192011, is too high.
The one here is the best over the two switches of a bang-singular-bang control, by matrix exponentials.
"""

import vms

OPTIMUM = 0.19181436
RELATIVE_ERROR = 1e-7


def build():
    problem = vms.Problem("Jackson's reactor")
    reactor = problem.phase("reactor", start=0, end=4)
    feed = reactor.state("feed", initial=1, bounds=(0, 1.1))
    intermediate = reactor.state("intermediate", initial=0, bounds=(0, 1.1))
    product = reactor.state("product", initial=0, bounds=(0, 1.1))
    blend = reactor.control("blend", bounds=(0, 1))
    first_step, second_step = blend * (feed - 10 * intermediate), (1 - blend) * intermediate
    reactor.dynamics(feed=-first_step, intermediate=first_step - second_step, product=second_step)
    problem.maximize(product.final)
    return problem
