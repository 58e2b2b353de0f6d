"""Both ways to sweep a graph, each against a dense solve."""

import numpy as np
import pytest

from parkpermit.models.equilibrium import sweeps


@pytest.mark.parametrize("way", ["kernels", "fallback"])
def test_sweeps_solve_the_triangular_system(way, monkeypatch):
    if way == "fallback":
        monkeypatch.setattr(sweeps, "_KERNELS", None)
    elif sweeps._KERNELS is None:
        pytest.skip("this SciPy's sparse products do not solve in place")
    rng, size = np.random.default_rng(0), 30
    tail = np.sort(rng.integers(1, size, 90))
    head, weight = rng.integers(tail), rng.uniform(0, 0.6, len(tail))
    system = np.eye(size)
    np.subtract.at(system, (tail, head), weight)
    graph = sweeps.Sweeps(np.searchsorted(tail, np.arange(size + 1)), head)
    for sweep, matrix, shape in (
        (graph.gather, system, size),
        (graph.gather, system, (size, 3)),
        (lambda weight, values: graph.spread(weight[::-1].copy(), values), system.T, size),
    ):
        values = rng.normal(size=shape)
        expected = np.linalg.solve(matrix, values)
        sweep(weight, values)
        assert values == pytest.approx(expected)
