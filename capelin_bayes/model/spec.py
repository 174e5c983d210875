"""What a variant is: which terms it has, and the priors of their parameters."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, field_validator, model_validator

from .priors import Bounds, Prior, Strict

FORMAT = 1
REAL, POSITIVE, SHARE, CORRELATION = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0), (-1.0, 1.0)
STATE_NAMES = {
    2: ("collapse", "high"),
    3: ("collapse", "moderate", "high"),
    4: ("collapse", "low", "moderate", "high"),
    5: ("collapse", "low", "moderate", "high", "boom"),
}
_OPTION_DRIVER = {
    "cutoff": "cutoff",
    "closed_years": "fishery",
    "closed_below": "fishery",
    "correlation": "years",
    "covariates": "regression",
}


class Ogive(Strict):
    """What drives `(p1, p2)`."""

    driver: Literal["constant", "cutoff", "fishery", "years", "regression", "states"] = "constant"
    p1_min: NonNegativeFloat = 0.06
    p2_range: tuple[PositiveFloat, PositiveFloat] = (12.0, 16.0)
    cutoff: PositiveFloat = 14.0
    closed_years: tuple[int, ...] | None = None
    closed_below: PositiveFloat = 0.06
    correlation: Literal["independent", "ar1"] = "independent"
    covariates: Annotated[tuple[str, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.p2_range[0] >= self.p2_range[1]:
            raise ValueError("p2_range must be [low, high]")
        if self.covariates and len(set(self.covariates)) < len(self.covariates):
            raise ValueError("covariates names one twice")
        for option, driver in _OPTION_DRIVER.items():
            if self.driver != driver and getattr(self, option) != Ogive.model_fields[option].default:
                raise ValueError(f"{option} has no effect unless driver = {driver!r}")
        return self


class States(Strict):
    """The hidden chain. `centres` (kt) and `scale` (sd of log biomass) anchor its priors; by default, the data do."""

    count: int = Field(default=3, ge=2, le=5)
    names: tuple[str, ...] | None = None
    centres: tuple[PositiveFloat, ...] | None = None
    scale: PositiveFloat | None = None
    stay: PositiveFloat = 3.0
    move: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("names", "centres"):
            if (given := getattr(self, key)) is not None and not len(set(given)) == len(given) == self.count:
                raise ValueError(f"{key} needs {self.count} different entries, one for each state")
        if self.centres and any(low >= high for low, high in pairwise(self.centres)):
            raise ValueError("centres must rise from the lowest state to the highest")
        if {"year", "note"} & set(self.names or ()):
            raise ValueError("a state cannot be called 'year' or 'note', which are columns of the tables")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names or STATE_NAMES[self.count]


class Terms(Strict):
    """Terms beyond the paper's model."""

    spawner_survival: bool = False
    mortality_by_year: bool = False
    survey_error: bool = False
    mortality_ar1: bool = False
    mortality_by_group: bool = False
    mortality_by_age: bool = False
    ogive_by_age: bool = False
    younger_age: bool = False
    """Also follow the age below `ages`, with a coverage of its own. Its counts inform, but are never scored."""
    corrected_biomass: bool = False
    """The states emit the biomass less the survey's error."""
    survey_cv: bool = False
    """Each year's survey error is in proportion to its reported CV."""
    survey_skew: bool = False
    """Surveys may miss fish by more than they overcount them, or the reverse."""


class Sampling(Strict):
    """The sampler settings that the variant needs; those of a call take precedence."""

    thin: int = Field(default=3, ge=1, le=1000)
    target_accept: float = Field(default=0.9, gt=0, lt=1)


class Parameter(NamedTuple):
    """A parameter that takes its prior from the specification."""

    bounds: Bounds
    dims: tuple[str, ...] = ()


class Effect(NamedTuple):
    """A latent series by year, of unit scale."""

    scale: str
    """The parameter that multiplies it."""
    rho: str | None = None
    """The parameter that is its lag-one correlation, if it is AR(1)."""
    df: float | None = None
    """Degrees of freedom, if it is Student-t."""


class Spec(Strict):
    """A variant. Get one from `variant(...)`, and change it with `update`."""

    format: Literal[1] = 1
    name: str = Field(min_length=1, max_length=80)
    description: str = ""
    ages: tuple[NonNegativeInt, ...] = Field((2, 3), min_length=1)
    """The ages that are projected; each is compared with the next age a year on."""
    years: tuple[int, int] | None = None
    """The first and last survey to use."""
    younger_from: int | None = None
    """The first survey whose count of the younger age is trusted."""
    floor: Literal["smooth", "paper"] = "smooth"
    detection_limit: PositiveFloat | None = None
    ogive: Ogive = Ogive()
    states: States = States()
    terms: Terms = Terms()
    sampling: Sampling = Sampling()
    priors: dict[str, Prior] = Field(default_factory=dict)

    @field_validator("ages")
    @classmethod
    def _distinct(cls, ages: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(ages)) < len(ages):
            raise ValueError("an age is given twice")
        return tuple(sorted(ages))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.years and self.years[0] >= self.years[1]:
            raise ValueError("years must be [first, last], with first before last")
        if not self.has_states and self.states != States():
            raise ValueError("[states] has no effect unless ogive.driver = 'states'")
        terms, driver, several = self.terms, self.ogive.driver, len(self.followed_ages) > 1
        needs = {
            "mortality_ar1": (terms.mortality_by_year, "terms.mortality_by_year"),
            "mortality_by_group": (driver in ("fishery", "states"), "ogive.driver = 'fishery' or 'states'"),
            "mortality_by_age": (several, "two or more ages"),
            "ogive_by_age": (several and driver != "cutoff", "two or more ages and a logistic ogive"),
            "corrected_biomass": (self.has_states and terms.survey_error, "states and terms.survey_error"),
            "survey_cv": (terms.survey_error, "terms.survey_error"),
            "survey_skew": (terms.survey_error, "terms.survey_error"),
        }
        for term, (met, need) in needs.items():
            if getattr(terms, term) and not met:
                raise ValueError(f"terms.{term} needs {need}")
        if self.younger_from is not None and not terms.younger_age:
            raise ValueError("younger_from has no effect without terms.younger_age")
        for name, (bounds, _) in self.parameters.items():
            if name in self.priors and self.priors[name].mass(bounds) < 1e-3:
                raise ValueError(
                    f"priors.{name}: {self.priors[name]} lies outside the bounds {bounds[0]:g} to {bounds[1]:g}"
                )
        return self

    @property
    def has_states(self) -> bool:
        return self.ogive.driver == "states"

    @property
    def followed_ages(self) -> tuple[int, ...]:
        return (self.ages[0] - 1, *self.ages) if self.terms.younger_age else self.ages

    @property
    def effects(self) -> dict[str, Effect]:
        effects = {}
        if self.ogive.driver == "years":
            for p in ("p1", "p2"):
                effects[f"{p}_z"] = Effect(f"{p}_sd", f"{p}_rho" if self.ogive.correlation == "ar1" else None)
        if self.terms.mortality_by_year:
            effects["mortality_z"] = Effect("mortality_sd", "mortality_rho" if self.terms.mortality_ar1 else None)
        if self.terms.survey_error:
            effects["survey_z"] = Effect("survey_sd", df=4.0)
        return effects

    @property
    def parameters(self) -> dict[str, Parameter]:
        driver, by_group = self.ogive.driver, self.terms.mortality_by_group
        regime = ("regime",) if driver == "fishery" else ()
        found = {}
        if driver != "cutoff":
            found["p1"] = Parameter((self.ogive.p1_min, np.inf), regime)
            found["p2"] = Parameter(self.ogive.p2_range, regime)
        found["p3"] = Parameter(POSITIVE, regime if by_group else ())
        found["nu"] = Parameter(POSITIVE, ("age",))
        if self.terms.spawner_survival:
            found["spawner_survival"] = Parameter(SHARE)
        if self.terms.younger_age:
            found["younger_coverage"] = Parameter(POSITIVE)
        for p, by_age in (("p2", self.terms.ogive_by_age), ("p3", self.terms.mortality_by_age)):
            if by_age:
                found[f"{p}_age_contrast"] = Parameter(REAL, ("age_contrast",))
        for effect in self.effects.values():
            found[effect.scale] = Parameter(POSITIVE)
            if effect.rho:
                found[effect.rho] = Parameter(CORRELATION)
        if self.terms.survey_skew:
            found["survey_skew"] = Parameter(REAL)
        if driver == "regression":
            found |= {f"{p}_slope": Parameter(REAL, ("covariate",)) for p in ("p1", "p2")}
        if self.has_states:
            shifted = ("p1", "p2", "p3") if by_group else ("p1", "p2")
            found |= {f"{p}_contrast": Parameter(REAL, ("contrast",)) for p in shifted}
            found["state_level"] = Parameter(REAL)
            found["state_gap"] = Parameter(POSITIVE, ("contrast",))
            found["state_spread"] = Parameter(POSITIVE, ("state",))
        return found

    def update(self, **changes: Any) -> "Spec":
        """A checked copy with changes that are nested as in the TOML file, e.g. `terms={"survey_error": False}`."""
        from .variants import derive

        return derive(self, changes, f"variant {self.name!r}")

    def to_toml(self) -> str:
        fields = self.model_dump(exclude_none=True, exclude=set() if self.has_states else {"states"})
        lines = [f"{key} = {_toml(value)}" for key, value in fields.items() if not isinstance(value, dict)]
        for key, table in fields.items():
            if isinstance(table, dict):
                lines += ["", f"[{key}]", *(f"{name} = {_toml(value)}" for name, value in table.items())]
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        return self.to_toml()

    __str__ = __repr__


def file_stem(name: str) -> str:
    """A variant's name as a file name that cannot leave its folder."""
    return re.sub(r"[^\w-]", "_", name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
