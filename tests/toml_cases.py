"""Cases written as TOML text, the way users write them."""

import tomllib
import warnings

import numpy as np

import feheat as fh
from feheat.analyses.single import problem_on
from feheat.geometry.meshing import mesh_for
from feheat.model.case import resolve


def case_of(text, **keys):
    return fh.Case.from_dict(tomllib.loads(text) | keys)


def solved(text, **keys):
    """Warnings stay in the result. To save time there is no estimate, unless the case has an `accuracy` table."""
    keys = keys if "accuracy" in tomllib.loads(text) else {"accuracy": {"estimate": False}} | keys
    with warnings.catch_warnings(action="ignore", category=fh.FeheatWarning):
        return fh.solve(case_of(text, **keys))


def problem_of(text, **keys):
    case = resolve(case_of(text, **keys))
    return problem_on(case, mesh_for(case))


def warned(result, words):
    return sum(words in warning for warning in result.warnings)


def orders(errors, ratio=2):
    errors = np.abs(errors)
    return np.log(errors[:-1] / errors[1:]) / np.log(ratio)
