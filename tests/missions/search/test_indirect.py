import datetime
import functools
import tomllib

import numpy as np
import pytest

import vms
from problems import low_thrust as known
from vms import astro, missions
from vms.indirect.options import SMOOTHINGS

DIONYSUS, GTO = "interplanetary/dionysus", "gto_geo/6_days"
MARS = {
    "spacecraft": {"mass_kg": 1000, "thrust_n": 0.5, "isp_s": 2000},
    "departure": {"body": "earth", "date": datetime.date(2031, 1, 15)},
    "arrival": {"body": "mars", "flight_days": 350},
}


def solved(mission, method="indirect", **settings):
    summary = missions.solve(mission, method, **settings).summary()
    assert summary["verified"]
    return summary


def figures(summary):
    return pytest.approx(summary["final_mass_kg"], abs=0.005), summary["switches"]


def orbit(a_km, e=0, i_deg=0, **anomaly):
    return {"elements": {"a_km": a_km, "e": e, "i_deg": i_deg, "raan_deg": 10, "argp_deg": 20, **anomaly}}


def about_the_earth(departure, arrival, thrust_n=1, **keys):
    craft = {"mass_kg": 100, "thrust_n": thrust_n, "isp_s": 1500}
    return {"spacecraft": craft, "forces": {"center": "earth"}, "departure": departure, "arrival": arrival, **keys}


@functools.cache
def dionysus(method):
    return missions.solve(known.counted(DIONYSUS), method)


@pytest.mark.parametrize("name", [DIONYSUS, "interplanetary/comet_67p", GTO, "gto_geo/20_days_j2", "mfmax/fuel_10_n"])
def test_published_masses_and_switches_with_no_guess(name):
    assert figures(solved(known.mission(name))) == known.BANG_BANG[name]


def test_earth_to_mars():
    assert solved(tomllib.loads(missions.template("earth-mars")))["final_mass_kg"] == pytest.approx(603.935, abs=0.01)


@pytest.mark.parametrize("name", [DIONYSUS, GTO])
def test_a_smoothed_answer(name):
    summary = solved(known.counted(name), vms.Indirect(smoothing="tanh", width=1))
    assert summary["final_mass_kg"] == pytest.approx(known.SMOOTHED[name], abs=0.001)


@pytest.mark.parametrize(
    "settings",
    [
        *({"smoothing": name} for name in SMOOTHINGS),
        *({"start": name, "seed": 3} for name in ("random", "hypersphere", "act", "mact")),
        pytest.param({"start": "evolution", "seed": 3}, marks=pytest.mark.slow),
        {"continuation": "arc-length"},
        {"continuation": "discrete"},
        {"independent": "time"},
        {"segments": 9},
    ],
    ids=str,
)
def test_every_route_leads_to_one_optimum(settings):
    assert figures(solved(known.counted(DIONYSUS), vms.Indirect(**settings))) == known.BANG_BANG[DIONYSUS]


@pytest.mark.parametrize("elements", ["cartesian", "classical", "h-e", "spherical"])
def test_every_element_set_gives_one_mass_under_j2_and_third_bodies(elements):
    departure = {"date": datetime.date(2030, 1, 1), **orbit(24000, 0.5, 30, true_anomaly_deg=10)}
    mission = about_the_earth(
        departure, {"flight_days": 1.5, "revolutions": 3, **orbit(28000, 0.4, 27, true_anomaly_deg=100)}
    )
    mission["forces"] |= {"j2": True, "third_bodies": ["moon"]}
    assert solved(mission, elements=elements)["final_mass_kg"] == pytest.approx(
        solved(mission)["final_mass_kg"], abs=1e-8
    )


def test_classical_elements_follow_a_departure_that_is_nearly_in_the_plane_of_reference():
    mass_kg, _ = known.BANG_BANG["interplanetary/dionysus"]
    summary = solved(known.mission("interplanetary/dionysus"), elements="classical")
    assert summary["final_mass_kg"] == pytest.approx(mass_kg, abs=0.005)


def test_the_least_time_is_the_lower_of_two_minima():
    assert 24 * solved(known.mission("mfmax/time_10_n"))["flight_days"] == pytest.approx(84.620, abs=0.01)


def test_a_fixed_longitude_in_any_time():
    summary = solved(known.mission("mfmax/free_time_10_n"))
    assert (summary["final_mass_kg"], 24 * summary["flight_days"]) == pytest.approx((1381.407, 146.395), abs=0.005)


@pytest.mark.slow
def test_strong_thrust_between_circles_nears_hohmanns_transfer():
    mission = about_the_earth(orbit(7000, true_anomaly_deg=0), {"flight_days": 0.08, **orbit(14000)}, thrust_n=1000)
    speed = np.sqrt(398600.4418 / 7000)
    hohmann = speed * (np.sqrt(4 / 3) - 1 + np.sqrt(1 / 2) - np.sqrt(1 / 3))
    assert hohmann < solved(mission)["delta_v_km_s"] < 1.001 * hohmann


@pytest.mark.parametrize(
    "mission",
    [
        {**MARS, "objective": "time", "arrival": {"body": "mars"}},
        pytest.param({**MARS, "arrival": {"body": "mars", "flight_days": [250, 420]}}, marks=pytest.mark.slow),
        {**MARS, "objective": "energy"},
        about_the_earth(
            orbit(30000, 0.3, 180), {"flight_days": 1.5, "revolutions": 2, **orbit(33000, 0.1, 178, true_anomaly_deg=0)}
        ),
    ],
    ids=["least time", "range of times", "energy", "retrograde orbits"],
)
def test_the_two_methods_agree(mission):
    direct, indirect = solved(mission, "direct"), solved(mission)
    for key in ("final_mass_kg", "flight_days"):
        assert direct[key] == pytest.approx(indirect[key], rel=1e-4)


@pytest.mark.slow
def test_the_direct_method_agrees_over_many_revolutions():
    assert dionysus("direct").summary()["final_mass_kg"] == pytest.approx(known.BANG_BANG[DIONYSUS][0], rel=1e-4)
    assert solved(known.mission(GTO), "direct")["final_mass_kg"] == pytest.approx(known.BANG_BANG[GTO][0], rel=1e-4)


def test_each_method_starts_the_other(tmp_path):
    dionysus("direct").solution.save(tmp_path / "direct.npz")
    bridged = solved(known.mission(DIONYSUS), guess=vms.load(tmp_path / "direct.npz"))
    assert figures(bridged) == known.BANG_BANG[DIONYSUS]
    assert bridged["iterations"] < 10
    back = solved(known.mission(DIONYSUS), "direct", guess=dionysus("indirect").solution)
    assert back["final_mass_kg"] == pytest.approx(known.BANG_BANG[DIONYSUS][0], rel=1e-4)


def test_sensitivities_agree_with_solving_again():
    masses = [solved(known.mission(DIONYSUS, spacecraft={"thrust_n": n}))["final_mass_kg"] for n in (0.319, 0.321)]
    for method in ("direct", "indirect"):
        assert dionysus(method).solution.sensitivity("thrust_n") == pytest.approx(np.diff(masses)[0] / 0.002, rel=1e-3)


def test_a_singular_set_is_named():
    mission = about_the_earth(orbit(30000, 0.3, 150), {"flight_days": 1, **orbit(33000, 0.1, 150)})
    with pytest.raises(vms.ModelError, match="h-e elements are singular on polar and retrograde"):
        missions.solve(mission, "indirect", elements=astro.element_set("h-e"))


def test_too_short_a_flight_returns_the_last_solved_point_and_how_far_it_got():
    with pytest.raises(vms.ConvergenceError, match=r"flight_days is below the minimum.* N\..*stalled at 1\.") as caught:
        missions.solve(known.mission(GTO, arrival={"flight_days": 3.5, "revolutions": 5}), "indirect")
    last = caught.value.solution
    assert not last.converged
    assert last.sample("throttle", np.linspace(0, 3e5, 100)).max() > 1
    assert not last.verify().passed


def test_a_limit_on_the_least_time_is_named():
    with pytest.raises(vms.ConvergenceError, match=r"below the minimum, which is 227\.1"):
        missions.solve({**MARS, "objective": "time", "arrival": {"body": "mars", "flight_days": 200}}, "indirect")


def test_a_broken_path_limit_is_named():
    mission = tomllib.loads(missions.template("earth-mars"))
    with pytest.raises(vms.ConvergenceError, match=r"breaks limits\.min_altitude_km\.sun by .*leave --method out"):
        missions.solve({**mission, "limits": {"min_altitude_km": {"sun": 1.49e8}}}, "indirect")


def test_an_interrupted_search_leaves_a_point_to_go_on_from():
    def interrupt(step):
        if step.iteration == 30:
            raise KeyboardInterrupt

    with pytest.raises(vms.Interrupted) as caught:
        missions.solve(known.counted(DIONYSUS), "indirect", progress=interrupt)
    assert figures(solved(known.counted(DIONYSUS), guess=caught.value.solution)) == known.BANG_BANG[DIONYSUS]


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_a_target_that_a_coast_reaches_costs_nothing(method):
    mission = about_the_earth(orbit(42164, true_anomaly_deg=0), {"flight_days": 1.3, **orbit(42164)})
    assert solved(mission, method)["final_mass_kg"] == pytest.approx(100, abs=1e-6)


@pytest.mark.slow
def test_a_departure_near_the_earth_goes_through_the_direct_method():
    assert solved(known.mission("cubesat/february_2027"))["final_mass_kg"] > 10.733
