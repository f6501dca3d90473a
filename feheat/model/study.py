"""The `[study]` table. Its expressions stay text, because each variant reads them with its own parameters."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from feheat.errors import InputError
from feheat.model.section import Section, as_list

Amount = Annotated[Any, WithJsonSchema({"type": ["number", "string"]})]
"""A number, a number with a unit, or an expression of the parameters."""
Texts = Annotated[tuple[str, ...], BeforeValidator(as_list)]
FileName = Annotated[str, BeforeValidator(lambda raw: str(raw) if isinstance(raw, Path) else raw)]


def _labelled(given: Any) -> Any:
    """An expression without a label is its own."""
    texts = as_list(given)
    return {text: text for text in texts} if all(isinstance(text, str) for text in texts) else given


class Steps(Section):
    """Evenly spaced values of a parameter."""

    start: Amount
    """The first."""
    end: Amount
    """The last."""
    count: int = Field(ge=2, le=1_000_000)
    """How many."""
    log: bool = False
    """Spaces them by equal ratios."""


def _listed(given: Any) -> Any:
    return (
        Steps.model_validate(given)
        if isinstance(given, dict)
        else given
        if isinstance(given, Steps)
        else as_list(list(given) if isinstance(given, range) else given)
    )


class Distribution(Section):
    """How likely each value of an uncertain parameter is."""

    uniform: tuple[Amount, Amount] | None = None
    """The lowest and the highest value."""
    loguniform: tuple[Amount, Amount] | None = None
    """The lowest and the highest value; equal ratios are equally likely."""
    triangular: tuple[Amount, Amount, Amount] | None = None
    """The lowest, the likeliest and the highest value."""
    normal: tuple[Amount, Amount] | None = None
    """The mean and the standard deviation."""
    lognormal: tuple[Amount, Amount] | None = None
    """The mean and the standard deviation of the parameter itself, not of its logarithm."""
    within: tuple[Amount, Amount] | None = None
    """Cuts off the values outside these."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        self.need_one("uniform", "loguniform", "triangular", "normal", "lognormal")
        return self


class UnknownFlux(Section):
    """A history of heat flux, to be estimated from measured temperatures."""

    boundary: str
    """The boundary through which it enters. It takes the place of that boundary's `flux`."""
    intervals: int | None = Field(default=None, ge=2, le=500)
    """The flux is linear over each of this many equal intervals. Default: one for two measured times, at most 40."""
    smoothing: float | None = Field(default=None, gt=0)
    """The weight on changes of the flux, relative to the data. Default: chosen from the data."""


_KEYS = {
    "sweep": ("values", "points", "file", "of", "minimize", "maximize", "subject_to"),
    "sensitivity": ("of", "parameters"),
    "solve": ("vary", "targets", "tolerance", "max_runs"),
    "optimize": ("vary", "minimize", "maximize", "subject_to", "tolerance", "max_runs"),
    "fit": ("vary", "data", "columns", "readings", "noise", "flux", "date_format", "max_runs"),
    "uncertainty": ("distributions", "samples", "sampling", "seed", "indices", "of"),
}
_NEEDED: dict[str, list[tuple[str, ...]]] = {
    "sweep": [("values", "points", "file")],
    "sensitivity": [],
    "solve": [("vary",), ("targets",)],
    "optimize": [("vary",), ("minimize", "maximize")],
    "fit": [("vary", "flux"), ("data", "readings")],
    "uncertainty": [("distributions",)],
}


class Study(Section):
    """Many runs of one case, with its parameters varied."""

    type: Literal["sweep", "solve", "optimize", "fit", "sensitivity", "uncertainty"]
    """The kind of study."""
    of: Annotated[
        dict[str, str] | None, BeforeValidator(_labelled), WithJsonSchema({"type": ["object", "array", "string"]})
    ] = None
    """The results of interest, as label = expression. Default: the probes, the peak temperature and the heat flows."""
    values: (
        dict[str, Annotated[Any, BeforeValidator(_listed), WithJsonSchema({"type": ["array", "object"]})]] | None
    ) = None
    """For a sweep, each parameter's values: a list, or { start, end, count, log }. Every combination is run."""
    points: tuple[dict[str, Amount], ...] | None = None
    """For a sweep, a list of variants, each a table of parameters."""
    file: FileName | None = None
    """For a sweep, a spreadsheet with a column for each parameter and a row for each variant."""
    parameters: Texts | None = None
    """Those to which sensitivities are wanted. Default: all."""
    vary: dict[str, tuple[Amount, Amount]] | None = None
    """The lowest and the highest value of each parameter that is sought. The start is its value in [parameters]."""
    targets: dict[str, Amount] | None = None
    """The value that each expression of the results must take."""
    minimize: str | None = None
    """An expression of results and parameters. A sweep then chooses the best of its variants."""
    maximize: str | None = None
    """An expression of results and parameters."""
    subject_to: Texts = ()
    """Conditions, such as "temperature.max <= 85"."""
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    """Of targets and limits, as a share of how much each changes across the bounds. Default: 1e-6; 1e-3 with noise."""
    max_runs: int = Field(default=300, gt=0)
    """The most points that a search may try."""
    data: FileName | None = None
    """A spreadsheet of measurements: a time column unless the case is steady, then a column for each probe."""
    columns: dict[str, str] | None = None
    """The probe or the expression that each column of `data` measures. Other columns are then left out."""
    date_format: str | None = None
    """Of the time column of `data`, as for tables."""
    readings: dict[str, Amount] | None = None
    """In place of `data`: the measured value of each probe or expression."""
    noise: Annotated[Any, WithJsonSchema({"type": ["number", "string", "object"]})] = None
    """The standard deviation of the measurements, or a table of one for each column. Default: from the residuals."""
    flux: UnknownFlux | None = None
    """For a fit, in place of `vary`."""
    distributions: dict[str, Distribution] | None = None
    """Of each uncertain parameter. They are independent."""
    samples: int = Field(default=256, ge=2, le=1_000_000)
    """Sobol sampling rounds it up to a power of two."""
    sampling: Literal["lhs", "sobol"] = "lhs"
    """A Latin hypercube, or a scrambled Sobol sequence."""
    seed: int = Field(default=0, ge=0)
    """The same seed gives the same samples."""
    indices: bool = False
    """Asks for Sobol indices, which take samples × (parameters + 2) runs."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in sorted(self.model_fields_set - {"type", *_KEYS[self.type]}):
            raise InputError(f"{key} does not apply to this study. Its keys are: {', '.join(_KEYS[self.type])}.")
        for choices in _NEEDED[self.type]:
            self.need_one(*choices)
        self.need_one("minimize", "maximize", optional=not self.subject_to)
        for key in self.given("of", "values", "points", "parameters", "vary", "targets", "readings", "distributions"):
            if not getattr(self, key):
                raise InputError(f"{key} is empty. Give at least one entry.")
        return self
