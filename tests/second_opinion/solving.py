"""The loads and prices that people's choices reproduce."""

import numpy as np

LENGTHS = 0.6 ** np.arange(6)  # of a Newton step; where none does well, the best damped step is taken
DAMPINGS = np.geomspace(1e-3, 1e3, 14)


def solve(model, known=None, start=None):
    """From empty roads and no prices, unless there is a start. Raises if it does not get there.

    `known` and `start` give unknowns by resource. Those that are known stay, whatever gap they leave.
    """
    known = known or {}
    state = np.array([((start or {}) | known).get(key, 0.0) for key in model.resources], float)
    free = np.array([key not in known for key in model.resources], bool)
    for crowd in (1,) if start else (0.5, 0.75, 0.9, 1):  # the town fills by stages
        answer = newton(model, state, free, crowd, tolerance=1e-8 if crowd == 1 else 1)
        state = answer.state[0]
    if not (miss := abs(answer.gap[0, free]).max(initial=0)) < 1e-5:
        raise ArithmeticError(f"the second opinion stopped {miss:g} from an equilibrium")
    return answer


def newton(model, state, free, crowd, tolerance):
    def respond(points):
        states = np.tile(state, (len(points), 1))
        states[:, free] = points
        with np.errstate(all="ignore"):
            try:
                return model.respond(states, crowd)
            except np.linalg.LinAlgError:
                raise ArithmeticError("the second opinion's sum over routes has no value") from None

    z, recent, slopes = state[free], [], np.eye(1)
    answer = respond(z[None])
    for _ in range(80):
        gap = answer.gap[0, free]
        if not abs(gap).max(initial=0) > tolerance:
            break
        h = 1e-7 * (1 + abs(z))
        moved = respond(np.vstack([z, z + np.diag(h)])).gap[:, free]
        slopes, recent = (moved[1:] - moved[0]).T / h, [*recent[-4:], np.linalg.norm(gap)]
        step = np.linalg.lstsq(slopes, -gap, rcond=1e-8)[0]
        damped = [np.linalg.solve(slopes + damping * np.eye(len(z)), -gap) for damping in DAMPINGS]
        trials = np.maximum(z + np.vstack([np.outer(LENGTHS, step), *damped]), 0)
        norms = np.nan_to_num(np.linalg.norm(respond(trials).gap[:, free], axis=1), nan=np.inf)
        good = norms[: len(LENGTHS)] < max(recent) * (1 - 0.1 * LENGTHS)
        z = trials[np.argmax(good) if good.any() else np.argmin(norms)]
        answer = respond(z[None])
    answer.unique = np.linalg.svd(slopes, compute_uv=False)[-1] > 1e-4
    return answer
