"""The transfer of `vms new earth-mars`, in Cartesian coordinates."""

from benchmarks.peers.cases import low_thrust

# In kg, by the indirect method, on the mission file and on this case alike. Direct shooting with an accuracy of
# 1e-9 agrees to 3e-11.
OPTIMUM = 603.940156065
ACCURACY = low_thrust.ACCURACY
FORMS = low_thrust.FORMS
SEGMENTS = (8, 12, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128)


def build(inputs, form):
    def rates(algebra, s, x, u, given):
        push, mass_rate = low_thrust.engine(algebra, inputs, form, u, x[6])
        return algebra.stack(x[3:6], push - algebra.over_cube(x[0:3]), mass_rate)

    return low_thrust.transfer(inputs, form, rates)


def errors(inputs, arcs, propagate):
    final = propagate(0, [*inputs["initial"], 1])[-1]
    return final[6] * inputs["mass_kg"], low_thrust.arrival_errors(inputs, final[:6] - inputs["final"])
