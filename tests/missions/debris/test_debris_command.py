"""`vms debris`. Its files are checked with `sgp4`, SciPy and the `oem` package alone."""

import csv
import itertools
import json
import shutil
import tomllib

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp
from sgp4.api import Satrec
from sgp4.io import fix_checksum
from typer.testing import CliRunner

from tests.support import ROOT
from vms import astro, missions
from vms.cli import app
from vms.missions.debris import planner
from vms.missions.debris.campaign import solving
from vms.missions.debris.campaign.manoeuvres import events_of
from vms.missions.debris.campaign.selection import select
from vms.missions.debris.campaign.spec import read_campaign
from vms.missions.debris.campaign.verification import Check, verify

MU, RADIUS, J2 = 398600.8, 6378.135, 1.082616e-3
TLE = tomllib.loads(missions.template("debris"))["catalogue"]["text"].splitlines()
SHORT = {"removals = 4": "removals = 3", "max_leg_days = 30": "max_leg_days = 2", "stay_days = 5": "stay_days = 0.5"}


def written(folder, changes):
    text = missions.template("debris")
    for old, new in {**SHORT, **changes}.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return folder / "campaign.toml"


def debris(path, *options, seconds=0.5):
    arguments = "debris", path, "--out", path.parent / "out", "--time-limit", seconds, "--workers", 1, *options
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def sgp4_state(lines, number, mjd):
    first = next(k for k, line in enumerate(lines) if line.startswith(f"1 {number}"))
    return np.hstack(Satrec.twoline2rv(*lines[first : first + 2]).sgp4(2400000.5 + mjd // 1, mjd % 1)[1:])


def rates(_, state):
    x, y, z, *velocity = state.tolist()
    squared = x * x + y * y + z * z
    pull, bulge, latitude = -MU * squared**-1.5, 1.5 * J2 * RADIUS**2 / squared, 5 * z * z / squared
    level = pull * (1 + bulge * (1 - latitude))
    return [*velocity, level * x, level * y, pull * (1 + bulge * (3 - latitude)) * z]


def rendezvous_misses(table, lines):
    """In m and m/s, from each object's state by SGP4 and the table's impulses."""
    mission = None
    for row, following in itertools.pairwise([*csv.DictReader(table.read_text().splitlines()), None]):
        mjd, impulse = float(row["mjd_utc"]), [0, 0, 0, *(float(row[f"dv{axis}_km_s"]) for axis in "xyz")]
        if row["event"] == "depart" or row["mission"] != mission:
            state = sgp4_state(lines, row["object"], mjd)
        state, mission = state + impulse, row["mission"]
        if row["event"] == "arrive":
            yield 1000 * np.linalg.norm((state - sgp4_state(lines, row["object"], mjd)).reshape(2, 3), axis=1)
        elif following and following["mission"] == row["mission"]:
            span = 0, (float(following["mjd_utc"]) - mjd) * 86400
            state = solve_ivp(rates, span, state, "DOP853", rtol=3e-14, atol=1e-13).y[:, -1]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = written(tmp_path_factory.mktemp("debris"), {"Four synthetic objects": "<b>$1</b>"})
    result = debris(path, "--json")
    assert result.exit_code == 0, result.stderr
    return path, json.loads(result.stdout), result.stderr


def test_the_manoeuvres_meet_each_object_and_keep_the_limits(solved):
    path, summary, messages = solved
    table = path.parent / "out" / "manoeuvres.csv"
    misses = np.array([*rendezvous_misses(table, TLE)])
    assert summary["verified"] and len(misses) == 3 and (misses < [1, 1e-3]).all()
    rows = list(csv.DictReader(table.read_text().splitlines()))
    visits = [row for row in rows if row["event"] != "burn"]
    assert [int(row["object"]) for row in visits[::2]] == summary["objects"] and len(set(summary["objects"])) == 3
    days = np.diff([float(row["mjd_utc"]) for row in visits])
    assert days[::2] == pytest.approx(0.5, abs=1e-9) and (days[1::2] <= 2 + 1e-9).all()
    mass, total = summary["launch_mass_kg"], 0
    for row in rows:
        mass -= 5 * (row["event"] == "depart")
        assert float(row["mass_kg"]) == pytest.approx(mass, abs=1e-8)
        total += (size := np.linalg.norm([float(row[f"dv{axis}_km_s"]) for axis in "xyz"]))
        mass *= np.exp(-size / (0.32 * 9.80665))
    assert (mass, total) == pytest.approx((500, summary["delta_v_km_s"]))
    assert "stale" in messages


def test_the_ephemeris_is_in_the_icrf_and_has_no_jump(solved, tmp_path):
    path, summary, _ = solved
    file = path.parent / "out" / "mission_01.oem"
    segments = [list(segment.states) for segment in OrbitEphemerisMessage.open(file).segments]
    for before, after in itertools.pairwise(segments):
        assert after[0].position == pytest.approx(before[-1].position, abs=1e-3)
    (tmp_path / "objects.tle").write_text("\n".join(TLE))
    last = segments[-1][3]
    date = astro.mjd(last.epoch.datetime)
    with pytest.warns(UserWarning, match="stale"):
        track = astro.ObjectFile(tmp_path / "objects.tle").track(summary["objects"][-1], "earth", date - 1, date + 1)
    assert last.position == pytest.approx(track.states(np.array([date]), "earth")[0, :3], abs=0.02)


def test_the_report_warns_of_the_phase_and_keeps_text_as_text(solved):
    page = (solved[0].parent / "out" / "report.html").read_text(encoding="utf-8")
    assert "phase within weeks" in page and page.count("data:image/png") == 3
    assert "&lt;b&gt;$1&lt;/b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("row", "change", "failure"),
    [
        (1, lambda event: event._replace(impulse=event.impulse + 1e-3 * event.state[3:] / 7500), "Position error at"),
        (-2, lambda event: event._replace(impulse=event.impulse + 1e-4), "Velocity error at"),
        (-1, lambda event: event._replace(mass_kg=499), "Final mass"),
        (-1, lambda event: event._replace(mjd_utc=event.mjd_utc - 0.1), "Shortest stay"),
        (1, lambda event: event._replace(impulse=-0.04 * event.state[3:]), "Altitude"),
        (-1, lambda event: event._replace(kind="burn"), "out of order"),
    ],
)
def test_the_verification_finds_a_wrong_row(solved, row, change, failure):
    campaign, (events,) = read_campaign(solved[0]), events_of((solved[0].parent / "out" / "manoeuvres.csv").read_text())
    events[row] = change(events[row])
    checks = verify([events], campaign, select(campaign).records)
    assert any(failure in check.name for check in checks if check.excess > 0)


def test_a_plan_that_fails_its_check_leaves_the_earlier_files(solved, tmp_path, monkeypatch):
    shutil.copytree(solved[0].parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "out" / "manoeuvres.csv").write_text("earlier")
    monkeypatch.setattr(solving, "verify", lambda *given: [*verify(*given), Check("Made-up limit", 1, 0, "")])
    result = debris(tmp_path / "campaign.toml")
    assert result.exit_code == 1 and "NOT verified" in result.stdout
    assert (tmp_path / "out" / "manoeuvres.csv").read_text() == "earlier"
    assert (tmp_path / "out" / "unverified" / "manoeuvres.csv").exists()


def test_ctrl_c_keeps_the_plan_and_a_second_run_does_only_what_is_left(solved, tmp_path, monkeypatch):
    path, calls, transfer = written(tmp_path, {}), [], solving._transfer

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return transfer(*arguments)

    monkeypatch.setattr(solving, "_transfer", interrupted)
    first = debris(path)
    assert first.exit_code == 130 and "The same command goes on" in first.stderr
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["plan.json"]
    kept = json.loads((tmp_path / "out" / "plan.json").read_text())
    monkeypatch.setattr(planner, "_trial", None)
    second = debris(path, "--json")
    assert json.loads(second.stdout)["objects"] == kept["missions"][0]["objects"] and len(calls) == 3


@pytest.mark.parametrize("damage", [('"objects": [', '"objects": [7, '), ('mjd_utc": [6', 'mjd_utc": [9'), ("{", "")])
def test_a_damaged_plan_is_not_taken_up(solved, tmp_path, damage):
    campaign, text = read_campaign(solved[0]), (solved[0].parent / "out" / "plan.json").read_text()
    for content, is_sound in ((text, True), (text.replace(*damage), False)):
        (tmp_path / "plan.json").write_text(content)
        assert solving.CampaignSolver(campaign, select(campaign), tmp_path, 0, print).resumed == is_sound


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"removals = 4": "removals = 11"}, 2, "campaign.removals: 11 are asked for, but only 10"),
        ({"2030-05-01": "2030-01-02"}, 2, "campaign.window: it has 1 days, but a spacecraft with 3 removals needs 1.7"),
        ({"missions = 1": "missions = 4"}, 2, "campaign.missions: 4 spacecraft"),
        ({"min_altitude_km = 300": "min_altitude_km = 900"}, 2, "10 objects that would come within 25 km of min_alt"),
        ({"[campaign]": "[campaign]\nkeep_order = true"}, 2, "\n  campaign.keep_order: one spacecraft"),
        ({"kit_kg": "kits_kg"}, 2, "spacecraft.kits_kg: unknown key. Did you mean 'kit_kg'?"),
        ({"[catalogue]": "[catalogue]\nobjects = [90001, 5]"}, 2, "no sound record of 5"),
        ({"[catalogue]": "[catalogue]\nname_contains = 'SL-16'"}, 2, "no name has 'SL-16'"),
        ({"\n".join(TLE): "No GP data found"}, 2, "catalogue.text"),
        ({"max_propellant_kg = 300": "max_propellant_kg = 1"}, 1, "spacecraft.max_propellant_kg stops it"),
    ],
)
def test_an_impossible_campaign_names_its_limit(tmp_path, changes, status, message):
    result = debris(written(tmp_path, changes), seconds=0.1)
    assert result.exit_code == status and message in result.stderr
    assert not (tmp_path / "out" / "manoeuvres.csv").exists()


@pytest.mark.parametrize("order", [[90001, 90009, 90002], [90002, 90009, 90001]])
def test_a_listed_order_is_kept(tmp_path, order):
    changes = {"[catalogue]": f"[catalogue]\nobjects = {order}", "[campaign]": "[campaign]\nkeep_order = true"}
    path = written(tmp_path, changes | {"max_propellant_kg = 300": ""})
    summary = json.loads(debris(path, "--json").stdout)
    assert summary["verified"] and summary["objects"] == order

    other = read_campaign(written(tmp_path, changes | {str(order): str(order[::-1])}))
    checks = verify(events_of((tmp_path / "out" / "manoeuvres.csv").read_text()), other, select(other).records)
    assert "Objects out of order" in [check.name for check in checks if check.excess > 0]


def test_faulty_and_decaying_objects_are_counted_and_the_rest_are_kept(tmp_path):
    heavy_drag = fix_checksum(TLE[4][:53] + " 90000-0" + TLE[4][61:])
    selection = select(read_campaign(written(tmp_path, {TLE[2]: TLE[2][:40], TLE[4]: heavy_drag})))
    assert selection.usable.ids == list(range(90003, 90011))
    assert "catalogue.text, line 3" in selection.notes[0]
    assert selection.notes[1] == "Left out: 1 object that would decay before the window ends (90002)."


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_m_s"), [("iridium33", 160), ("sl16", np.inf)])
def test_the_applications(shared_data, tmp_path, name, most_m_s):
    path = tmp_path / "campaign.toml"
    shutil.copy(ROOT / "applications" / "debris" / f"{name}.toml", path)
    catalogue = shared_data / "catalogues" / tomllib.loads(path.read_text(encoding="utf-8"))["catalogue"]["file"]
    shutil.copy(catalogue, tmp_path)
    summary = json.loads(debris(path, "--json", seconds=30).stdout)
    assert summary["verified"] and 1000 * summary["delta_v_km_s"] < most_m_s
    misses = np.array([*rendezvous_misses(tmp_path / "out" / "manoeuvres.csv", catalogue.read_text().splitlines())])
    assert len(misses) == len(summary["objects"]) and (misses < [100, 0.1]).all()


@pytest.mark.slow
def test_a_campaign_runs_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **settings) as cluster:
        arguments = (
            written(tmp_path, {}),
            "--out",
            tmp_path,
            "--time-limit",
            1,
            "--scheduler",
            cluster.scheduler_address,
        )
        assert CliRunner().invoke(app, ["debris", *map(str, arguments)]).exit_code == 0
    assert (np.array([*rendezvous_misses(tmp_path / "manoeuvres.csv", TLE)]) < [1, 1e-3]).all()
