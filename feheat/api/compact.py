"""The compact thermal model of a case."""

from pathlib import Path

from feheat.api.solving import as_case, solve
from feheat.compact.exports import load_model
from feheat.compact.model import CompactModel
from feheat.errors import ConvergenceError, warn
from feheat.model.case import Case


def compact_model(case: Case | str | Path) -> CompactModel:
    """Return the model from the powers of a case to its temperatures, or read one from an exported .npz file.

    A case with another kind of analysis gets the default impedance analysis, without its checks and profiles.
    """
    if isinstance(case, str | Path) and Path(case).suffix.lower() == ".npz":
        return load_model(Path(case))
    case = as_case(case)
    if case.analysis.type != "impedance":
        analysis = {"type": "impedance", "solver": case.analysis.solver}
        case = case.replace(analysis=analysis, checks=(), profiles={}, stress=None, design={}, exposures={})
    result = solve(case)
    for failure in result.summary["failures"]:
        raise ConvergenceError(failure)
    for check in (check for check in result.summary["checks"] if not check["passed"]):
        warn(f"The check of {check['quantity']} failed.")
    assert result._record.compact_model is not None
    return result._record.compact_model
