"""The keywords that functions share. They are the command's flags, and ``None`` leaves one automatic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from ._operator import Operator


class Resources(TypedDict, total=False):
    threads: int | None
    memory: int | float | str | None
    quiet: bool | None


class Reading(Resources, total=False):
    value: str | Sequence[str] | None
    lat: str | None
    lon: str | None
    time: str | Sequence[str] | None
    stations: Any
    crs: Any
    replicate: str | None
    period: str | int | None
    steps_per_year: float | None
    level: float | None
    where: Mapping[str, Any] | str | Sequence[str] | None
    pool: str | Sequence[str] | None
    covariates: str | Sequence[str] | None
    error: str | None
    missing: float | str | Sequence[float | str] | None
    units: str | None
    time_units: str | None
    serial_dates: bool | None
    angles: Literal["degrees", "radians"] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    keep_duplicates: bool | None
    keep_flagged: bool | None


class Placing(Reading, total=False):
    grid: str | None
    region: Sequence[float] | str | None
    like: Any


class Fitting(Reading, total=False):
    joint: bool | None
    lags: int | None
    deseasonalize: bool | None
    no_seasons: bool | None
    harmonics: int | None
    transform: Literal["log", "sqrt", "auto"] | None
    trend: bool | None
    bounds: Sequence[float | None] | str | Literal[False] | None
    circular: float | None
    keep_outliers: bool | None
    estimator: Literal["automatic", "paper"] | None
    operator: str | Operator | Callable[[int], float] | None
    mean_operator: str | Operator | Callable[[int], float] | None
    penalty: float | str | None
    mean_penalty: float | str | None
    centering: Literal["residual", "raw", "none"] | None
    solver: Literal["auto", "exact", "low-rank"] | None
    tolerance: float | None
    folds: int | None
    hold_out: Literal["places", "fields", "products"] | None
    seed: int | None


class Filling(Fitting, Placing, total=False):
    fill_with: Literal["mean", "median"] | None
    all_steps: bool | None
    max_gap: int | None
    stack_draws: bool | None


class Averaging(Fitting, Placing, total=False):
    over: Literal["area", "time", "both"] | None
    every: Literal["month", "season", "year"] | None
    anomaly: bool | None
    all_steps: bool | None


class Simulating(Resources, total=False):
    kind: Literal["five-sources", "noise", "splines"] | None
    operator: str | Operator | Callable[[int], float] | None
    truncation: float | None
    sources: int | None
    mean: float | None
    gradient: float | None
    ar: float | None
    ma: float | Sequence[float] | None
    drift: float | None
    noise: float | None
    heavy_tails: float | None
    concentration: float | None
    seed: int | None
