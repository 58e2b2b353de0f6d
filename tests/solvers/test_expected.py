"""`reduced` against the answers of a separate solver. The Pyomo formulations have their own suite."""

import pytest

from parkpermit.solvers import SolverSettings, solve
from tests.cases import CASES, POLICIES, assert_expected, case


@pytest.mark.parametrize("jacobian", ["dense", "matrix-free"])
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", CASES)
def test_reduced_gives_the_expected_answer(name, policy, jacobian):
    result = solve(case(name, policy__kind=policy), solver=SolverSettings("newton", {"jacobian": jacobian}))
    assert result.formulation == "reduced"
    assert_expected(result, name)
