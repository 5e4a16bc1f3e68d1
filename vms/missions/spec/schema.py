"""The keys of a mission file, and the checks that need nothing but the file."""

from __future__ import annotations

import abc
import datetime
import itertools
import os
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from vms import astro
from vms._errors import ModelError, choices
from vms.astro import BODIES
from vms.missions.physics.drag import Drag
from vms.missions.physics.forces import Force
from vms.missions.physics.solar_electric import SolarElectric
from vms.missions.physics.solar_pressure import SolarRadiationPressure
from vms.missions.physics.thrusters import Thruster

MAX_FLIGHT_DAYS = 36525
MAX_REVOLUTIONS = 20_000
MAX_FLYBYS = 6
ADDED = "added after release 0.2"
_KINDS = ("body", "position_km", "elements", "equinoctial", "file")


def _one_of(names: tuple[str, ...]) -> Any:
    def check(name: str) -> str:
        if name.strip().lower() not in names:
            raise ValueError(f"unknown name '{name}'. {choices(name, names)}")
        return name.strip().lower()

    return Annotated[str, AfterValidator(check)]


def _as_mjd(value: object) -> float:
    if not isinstance(value, str | datetime.date):
        raise ValueError(f"{value!r} is not a date. Write it like 2028-01-31, without quotes.")
    return astro.mjd(value)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _checked_days(value: Any) -> Any:
    days = value if isinstance(value, list) and len(value) == 2 else [value]
    if not all(_is_number(day) and 0 < day <= MAX_FLIGHT_DAYS for day in days) or days[0] > days[-1]:
        raise ValueError(f"should be above 0 and at most {MAX_FLIGHT_DAYS}, or [shortest, longest]; got {value!r:.80}.")
    return value


def _checked_stay(value: Any) -> Any:
    days = value if isinstance(value, list) and len(value) == 2 else [value]
    if not all(_is_number(day) and 0 <= day <= MAX_FLIGHT_DAYS for day in days) or days[0] > days[-1]:
        raise ValueError(f"should be from 0 to {MAX_FLIGHT_DAYS}, or [shortest, longest]; got {value!r:.80}.")
    return value


def _named_or_located(value: object, info: ValidationInfo) -> str:
    return "de440" if isinstance(value, str) and value.strip().lower() == "de440" else _located(value, info)


def _located(value: object, info: ValidationInfo) -> str:
    """The context is the mission file's folder."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError(f"should be a path, in quotes; got {value!r:.80}.")
    path = os.path.join(info.context or "", os.path.expanduser(value))
    # A mission file written on Windows should work elsewhere.
    return os.path.abspath(path if os.path.exists(path) else path.replace("\\", "/"))


FlightDays = Annotated[float | list[float], BeforeValidator(_checked_days)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
Date = Annotated[float, BeforeValidator(_as_mjd)]
BodyName: Any = _one_of(tuple(BODIES))
PlaceName: Any = _one_of((*BODIES, "earth-moon-l2"))


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    # A sweep's folder knows a mission by its pickled state. So a key that came after release 0.2, which is marked
    # with ADDED, is left out of that state while it is not set.
    @classmethod
    def _added_keys(cls) -> dict[str, object]:
        return {key: field.default for key, field in cls.model_fields.items() if ADDED in field.metadata}

    def __getstate__(self) -> dict[str, Any]:
        unset = [key for key, default in self._added_keys().items() if getattr(self, key) == default]
        return {**super().__getstate__(), "__dict__": {key: value for key, value in self if key not in unset}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "__dict__": {**self._added_keys(), **state["__dict__"]}})


class ForceSection(Section):
    """A table of [spacecraft] that adds a force."""

    @abc.abstractmethod
    def force(self, forces: Forces) -> Force: ...


class ThrusterSection(Section):
    """A table of [spacecraft] that replaces the thruster of constant thrust.

    If it `has_ratings` of its own, it replaces the keys thrust_n and isp_s too. The duty cycle is applied for it.
    """

    has_ratings: ClassVar[bool] = False

    @abc.abstractmethod
    def thruster(self, spacecraft: Spacecraft) -> Thruster: ...


class SolarPressure(ForceSection):
    area_m2: Positive
    cr: Annotated[float, Field(gt=0, le=2)]

    def force(self, forces: Forces) -> Force:
        return SolarRadiationPressure(self.area_m2, self.cr)


class AirDrag(ForceSection):
    area_m2: Positive
    cd: Positive

    def force(self, forces: Forces) -> Force:
        if forces.center != "earth":
            raise ModelError('spacecraft.drag: only the Earth has air here. Use center = "earth", or remove drag.')
        activity = forces.solar_activity or SolarActivity()
        return Drag(self.area_m2, self.cd, activity.f107, activity.ap)


class Power(Section):
    at_1au_w: Positive
    bus_w: NotNegative = 0.0


class Engine(ThrusterSection):
    """A throttle table."""

    has_ratings = True
    power_w: Annotated[list[Positive], Field(min_length=1, max_length=40)]
    thrust_n: list[Positive]
    isp_s: list[Positive]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({len(column) for _, column in self}) > 1:
            raise ValueError(f"its lists have the lengths {[len(column) for _, column in self]}. Give whole rows.")
        for key in ("power_w", "thrust_n"):
            for k, (low, high) in enumerate(itertools.pairwise(getattr(self, key)), start=1):
                if high < low or (high == low and key == "power_w"):
                    raise ValueError(f"{key} must rise, but {key}[{k}] is {high:g} after {low:g}. Sort the rows.")
        return self

    def thruster(self, spacecraft: Spacecraft) -> Thruster:
        ratings, power = (self.thrust_n[-1], self.isp_s[-1]), spacecraft.power
        if power is None:
            return Thruster(*ratings)
        thrusts = tuple(thrust_n / self.thrust_n[-1] for thrust_n in self.thrust_n)
        flows = tuple(share * self.isp_s[-1] / isp_s for share, isp_s in zip(thrusts, self.isp_s, strict=True))
        return SolarElectric(*ratings, tuple(self.power_w), thrusts, flows, power.at_1au_w, power.bus_w)


class Spacecraft(Section):
    mass_kg: Positive
    thrust_n: Positive | None = None
    isp_s: Positive | None = None
    dry_mass_kg: Annotated[Positive | None, ADDED] = None
    duty_cycle: Annotated[float, Field(gt=0, le=1), ADDED] = 1.0
    engine: Annotated[Engine | None, ADDED] = None
    power: Annotated[Power | None, ADDED] = None
    drag: Annotated[AirDrag | None, ADDED] = None
    solar_pressure: Annotated[SolarPressure | None, ADDED] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        ratings = self._given("thrust_n", "isp_s")
        tables = {key: table for key, table in self if isinstance(table, ThrusterSection)}
        if len(tables) > 1:
            raise ValueError(f"{' and '.join(tables)} each describe the thruster. Keep one.")
        rated = [key for key, table in tables.items() if table.has_ratings]
        if rated and ratings:
            raise ValueError(f"{rated[0]} replaces thrust_n and isp_s. Remove {' and '.join(ratings)}.")
        for key in ("thrust_n", "isp_s"):
            if not rated and key not in ratings:
                raise ValueError(f"{key}: missing. Give both thrust_n and isp_s, or else an engine.")
        if self.power and not tables:
            raise ValueError("power needs an engine, whose table says what the power gives. Add it, or remove power.")
        if self.dry_mass_kg and self.dry_mass_kg >= self.mass_kg:
            raise ValueError("dry_mass_kg leaves no propellant. It must be below mass_kg.")
        return self


class SolarActivity(Section):
    f107: Annotated[float, Field(ge=60, le=300)] = 150.0
    ap: Annotated[float, Field(ge=0, le=150)] = 15.0


class Forces(Section):
    center: BodyName = "sun"
    third_bodies: list[BodyName] = []
    j2: bool = False
    mu_km3_s2: Positive | None = None
    radius_km: Positive | None = None
    eclipses: Annotated[bool, ADDED] = False
    solar_activity: Annotated[SolarActivity | None, ADDED] = None
    ephemeris: Annotated[Annotated[str, BeforeValidator(_named_or_located)] | None, ADDED] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.center in self.third_bodies or len(set(self.third_bodies)) < len(self.third_bodies):
            raise ValueError("third_bodies must name each body once, and not the center.")
        if self.center == "sun" and (self.j2 or self.eclipses):
            raise ValueError(f"{'j2' if self.j2 else 'eclipses'} = true needs a planet or the Moon as the center.")
        return self


class Elements(Section):
    """An element that is left out is free."""

    a_km: float | None = None
    a_au: float | None = None
    e: NotNegative | None = None
    i_deg: Annotated[float, Field(ge=0, le=180)] | None = None
    raan_deg: float | None = None
    argp_deg: float | None = None
    mean_anomaly_deg: float | None = None
    true_anomaly_deg: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        sizes = self._given("a_km", "a_au")
        if len(sizes) > 1:
            raise ValueError("give only one of a_km and a_au.")
        if len(self._given("mean_anomaly_deg", "true_anomaly_deg")) > 1:
            raise ValueError("give only one of mean_anomaly_deg and true_anomaly_deg.")
        if len(self.free) == 5:
            raise ValueError("every element is left free. Give at least one of a_km, e, i_deg, raan_deg and argp_deg.")
        if sizes and (self.a_km or self.a_au or 0) * (1 - (self.e or 0)) <= 0:
            raise ValueError("an ellipse needs a > 0 and e < 1, and a hyperbola a < 0 and e > 1.")
        if self.e == 1:
            raise ValueError("a parabola has no semi-major axis. Give e above or below 1.")
        return self

    @property
    def free(self) -> list[str]:
        """The keys that are left out, the anomaly aside."""
        left_out = [key for key in ("e", "i_deg", "raan_deg", "argp_deg") if getattr(self, key) is None]
        return ["a_km"] * (not self._given("a_km", "a_au")) + left_out

    @property
    def has_free_anomaly(self) -> bool:
        """On a circle, an anomaly fixes nothing unless the point from which it counts is fixed."""
        origin_is_free = self.argp_deg is None or (self.i_deg in (0, 180) and self.raan_deg is None)
        return not self._given("mean_anomaly_deg", "true_anomaly_deg") or (self.e == 0 and origin_is_free)

    @property
    def is_one_orbit(self) -> bool:
        """Whether all that is left out is undefined anyway, as the node is on an equatorial orbit."""
        is_circle, is_flat = self.e == 0, self.i_deg in (0, 180)
        return set(self.free) <= {*["argp_deg"] * is_circle, *["raan_deg"] * (is_circle and is_flat)}


class Equinoctial(Section):
    p_km: Positive
    f: float
    g: float
    h: float
    k: float
    l_rad: float | None = None


class End(Section):
    """Dates are held as MJD in TDB."""

    body: PlaceName | None = None
    position_km: Vector | None = None
    velocity_km_s: Vector | None = None
    elements: Elements | None = None
    equinoctial: Equinoctial | None = None
    file: Annotated[str, BeforeValidator(_located)] | None = None
    object: str | int | None = None
    epoch: Date | None = None
    keplerian: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._given("position_km", "velocity_km_s")) == 1:
            raise ValueError("give both position_km and velocity_km_s.")
        kinds = self._given(*_KINDS)
        if len(kinds) != 1:
            found = f"; found {' and '.join(kinds)}" if kinds else ""
            raise ValueError(f"give one of body, position_km with velocity_km_s, elements, equinoctial or file{found}.")
        if (self.body or self.file) and self.epoch is not None:
            raise ValueError(f"a {kinds[0]} has its own ephemeris. Remove epoch.")
        if self.object is not None and not self.file:
            raise ValueError("object chooses among those in a file. Add file, or remove object.")
        if self.is_orbit and self.epoch is not None:
            raise ValueError(
                "an epoch needs a place on the orbit. Add the elements that are left out, or remove epoch."
            )
        if self.keplerian and self.epoch is None and not self.file:
            raise ValueError("keplerian says how an object moves from its epoch. Add epoch, or remove keplerian.")
        return self

    @property
    def is_orbit(self) -> bool:
        """Whether the end is no single place: any point of an orbit will do, or some of its elements are free."""
        return self.has_free_anomaly or bool(self.elements and self.elements.free)

    @property
    def has_free_anomaly(self) -> bool:
        if self.elements:
            return self.elements.has_free_anomaly
        return self.equinoctial is not None and self.equinoctial.l_rad is None

    @property
    def moves(self) -> bool:
        return bool(self._given("body", "file", "epoch"))

    @property
    def key(self) -> str:
        """The key that says where this end is."""
        return self._given(*_KINDS)[0]


class Dated(Section):
    date: Date | None = None
    window: Annotated[list[Date], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if len(self._given("date", "window")) > 1:
            raise ValueError("give only one of date and window.")
        if self.window and self.window[0] > self.window[1]:
            raise ValueError("window is [earliest, latest]. Swap its dates.")
        return self


class Departure(Dated, End):
    excess_km_s: NotNegative | None = None


class Flyby(Dated):
    """`elements` with `epoch` put the body on a Keplerian orbit, in place of its own ephemeris."""

    body: BodyName
    min_altitude_km: NotNegative = 0.0
    mu_km3_s2: Positive | None = None
    radius_km: Positive | None = None
    elements: Elements | None = None
    epoch: Date | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._given("elements", "epoch")) == 1 or (self.elements and self.place.is_orbit):
            raise ValueError("give both epoch and elements, with an anomaly, or neither.")
        return self

    @property
    def place(self) -> End:
        if self.elements is None:
            return End(body=self.body)
        return End.model_construct(elements=self.elements, epoch=self.epoch, keplerian=True)


class Waypoint(Dated, End):
    """Its date or window is that of the arrival there. The last three keys are for the flyby of a body with mass."""

    kind: Literal["rendezvous", "flyby"]
    stay_days: Annotated[float | list[float], BeforeValidator(_checked_stay)] = 0.0
    drop_kg: NotNegative = 0.0
    min_altitude_km: NotNegative = 0.0
    mu_km3_s2: Positive | None = None
    radius_km: Positive | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.is_orbit:
            raise ValueError("a waypoint is a place. Give all of its elements, with the anomaly.")
        if self.kind == "flyby" and self.stay_days:
            raise ValueError('a flyby takes an instant. Remove stay_days, or use kind = "rendezvous".')
        if self.kind == "rendezvous" and (self.min_altitude_km or self._given("mu_km3_s2", "radius_km")):
            raise ValueError("min_altitude_km, mu_km3_s2 and radius_km are for a flyby. Remove them.")
        return self


class Arrival(End):
    flight_days: FlightDays | None = None
    revolutions: Annotated[int, Field(ge=0, le=MAX_REVOLUTIONS)] | None = None


class Limits(Section):
    min_altitude_km: dict[BodyName, NotNegative] = {}


class Mission(Section):
    """The checked, frozen content of a mission file, from `read_mission`.

    Its attributes are the file's keys, with their units in their names. Dates are held as MJD in TDB.

    Example:
        >>> import tomllib
        >>> from vms import missions
        >>> mars = tomllib.loads(missions.template("earth-mars"))
        >>> mission = missions.read_mission(mars)
        >>> mission.objective, mission.forces.center
        ('fuel', 'sun')
    """

    name: str = "mission"
    objective: Literal["fuel", "energy", "time"] = "fuel"
    spacecraft: Spacecraft
    forces: Forces = Forces()
    departure: Departure
    flybys: Annotated[list[Flyby], Field(max_length=MAX_FLYBYS)] = []
    waypoints: Annotated[list[Waypoint], Field(max_length=MAX_FLYBYS), ADDED] = []
    arrival: Arrival
    limits: Limits = Limits()


def changed(mission: Mission, **sections: dict[str, Any]) -> Mission:
    """A copy with other values for some keys of some sections. They are not checked again."""
    return mission.model_copy(
        update={name: getattr(mission, name).model_copy(update=keys) for name, keys in sections.items()}
    )
