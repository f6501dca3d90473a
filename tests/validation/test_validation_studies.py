import pytest

from feheat import analytic
from feheat.analytic.solution import Solution
from feheat.validation.benchmark import Benchmark, reference_kind
from feheat.validation.catalogue import shipped
from feheat.validation.coverage import coverage_table, estimate_run
from feheat.validation.orders import LADDERS, study_orders

BENCHMARKS = shipped("validation")


def test_the_benchmarks_are_described_and_cover_every_exact_solution():
    used = set()
    for path in BENCHMARKS.values():
        benchmark = Benchmark.read(path)
        assert benchmark.case.title, path
        assert benchmark.case.description, path
        for check in benchmark.resolved.checks:
            if reference_kind(check) == "exact":
                used.add(check.expected["exact"])
            elif reference_kind(check) in ("published", "stated"):
                assert check.source, path
    assert used == {name for name in analytic.__all__ if issubclass(getattr(analytic, name), Solution)}
    assert LADDERS.keys() <= BENCHMARKS.keys()


@pytest.mark.parametrize(("name", "orders"), [("self_heating", [2, 3]), ("nafems_t3", [1, 2])])
def test_observed_orders(name, orders):
    study = study_orders(Benchmark.read(BENCHMARKS[name]), LADDERS[name])
    assert study["passed"]
    assert [curve["observed"] for curve in study["curves"]] == pytest.approx(orders, abs=0.15)


def test_a_model_that_converges_to_another_answer_fails_its_study(tmp_path):
    text = BENCHMARKS["self_heating"].read_text(encoding="utf-8")
    (tmp_path / "off.toml").write_text(text.replace("0.8*exp", "0.8001*exp"), encoding="utf-8")
    study = study_orders(Benchmark.read(tmp_path / "off.toml"), LADDERS["self_heating"])
    assert not study["passed"]
    assert "quadratic" in study["failures"][-1]


def test_estimates_cover_a_true_error_and_not_a_wrong_model(tmp_path):
    run = estimate_run(Benchmark.read(BENCHMARKS["sphere_flux"]), 1e-3, 500)
    assert run["reached"]
    assert [own["covered"] for own in run["quantities"]] == [True] * 6
    text = BENCHMARKS["sphere_flux"].read_text(encoding="utf-8")
    (tmp_path / "off.toml").write_text(text.replace("flux = 1e5", "flux = 1.1e5", 1), encoding="utf-8")
    wrong = estimate_run(Benchmark.read(tmp_path / "off.toml"), 1e-3, 500)
    assert not coverage_table([wrong], {})["passed"]


@pytest.mark.parametrize(
    ("ratios", "error", "passed"),
    [
        ([2] * 19 + [0.5], None, True),
        ([2] * 18 + [0.5] * 2, None, False),
        ([2, 6, 6], None, False),
        ([2], "it raised", False),
    ],
)
def test_the_coverage_criteria(ratios, error, passed):
    quantities = [{"ratio": ratio, "covered": ratio >= 1} for ratio in ratios]
    run = {"benchmark": "a", "title": "A", "request": 0.01, "error": error, "quantities": quantities}
    assert coverage_table([run], {})["passed"] == passed
