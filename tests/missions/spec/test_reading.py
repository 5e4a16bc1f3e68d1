import tomllib

import pytest

import vms
from vms import missions


def edited(name="cubesat", **sections):
    mission = tomllib.loads(missions.template(name))
    for section, keys in sections.items():
        merged = {**mission.get(section, {}), **keys}
        mission[section] = {key: value for key, value in merged.items() if value is not None}
    return mission


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"spacecraft": {"mass_kgs": 1}}, r"spacecraft\.mass_kgs: unknown key\. Did you mean 'mass_kg'"),
        ({"spacecraft": {"mass_kg": -12}}, r"spacecraft\.mass_kg: should be greater than 0"),
        ({"spacecraft": {"isp_s": float("nan")}}, r"spacecraft\.isp_s"),
        ({"spacecraft": {"thrust_n": True}}, r"spacecraft\.thrust_n"),
        ({"spacecraft": {"isp_s": None}}, r"spacecraft\.isp_s: missing"),
        ({"departure": {"body": "earth"}}, r"departure\.body: the departure lies inside 'earth'"),
        ({"departure": {"body": "erth"}}, r"departure\.body: .*Did you mean 'earth'"),
        ({"departure": {"date": None}}, r"departure\.date: missing"),
        ({"departure": {"date": "01/02/2028"}}, r"departure\.date: .*not a date"),
        ({"departure": {"date": "2150-01-01"}}, r"departure\.date: .*1900 to 2100"),
        ({"arrival": {"position_km": [1, 2]}}, r"arrival\.position_km"),
        ({"arrival": {"body": "mars"}}, "arrival: give one of"),
        ({"forces": {"third_bodies": ["sun"]}}, "forces: third_bodies"),
        ({"limits": {"min_altitude_km": {"moon": 1e5}}}, r"below limits\.min_altitude_km\.moon"),
    ],
)
def test_bad_input_names_the_key(sections, message):
    with pytest.raises(vms.ModelError, match=message):
        missions.solve(edited(**sections))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = missions.template().replace("CubeSat", "Café")
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert missions.read_mission(tmp_path / "m.toml") == missions.read_mission(tomllib.loads(text))


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "m.toml").write_text('name = "a"\nmass = 1,5\n')
    with pytest.raises(vms.ModelError, match="line 2"):
        missions.read_mission(tmp_path / "m.toml")
