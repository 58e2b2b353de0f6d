"""Local search on a forecast, by passing permits from one row to another."""

import numpy as np

from parkpermit.models.arrays import Ints
from parkpermit.surrogate.allocations.space import Space, moved
from parkpermit.surrogate.methods.exchange.frozen import Forecast

_MOST_SWEEPS = 200


def better(loss: float, than: float) -> bool:
    """By more than rounding."""
    return loss < than - 1e-10 * abs(than) - 1e-14


def descend(forecast: Forecast, space: Space, point: Ints, breadth: int) -> Ints:
    """A point that none of the `breadth` most promising transfers improves, whether large or small."""
    steps = [max(int(space.width.max()), 1)]
    while steps[-1] > 1:
        steps.append(max(steps[-1] // 3, 1))
    level = idle = 0
    for _ in range(_MOST_SWEEPS):
        after = _sweep(forecast, space, point, steps[level], breadth)
        if after is not point:
            point, idle = after, 0
        elif (idle := idle + 1) == len(steps):
            break
        else:
            level = (level + 1) % len(steps)
    return point


def neighbours(forecast: Forecast, space: Space, point: Ints, step: int, breadth: int) -> Ints:
    """The most promising points that are one transfer of up to `step` permits away."""
    return moved(point, *_promising(forecast, space, point, step, breadth))


def _sweep(forecast: Forecast, space: Space, point: Ints, step: int, breadth: int) -> Ints:
    """Makes every transfer of up to `step` permits that still helps when its turn comes, the best first."""
    giver, taker, amount = _promising(forecast, space, point, step, breadth)
    if not len(giver):
        return point
    loss, losses = forecast(point[None])[0], forecast(moved(point, giver, taker, amount))
    spent, before = np.zeros(space.size, bool), loss
    for move in np.argsort(losses, kind="stable"):
        if not better(losses[move], before):
            break
        if spent[giver[move]] or spent[taker[move]]:
            continue
        pair = giver[[move]], taker[[move]]
        after = moved(point, *pair, np.minimum(space.movable(point, *pair), step))
        if better(loss_after := forecast(after)[0], loss):
            point, loss = after[0], loss_after
            spent[np.concatenate(pair)] = True
    return point


def _promising(
    forecast: Forecast, space: Space, point: Ints, step: int, breadth: int
) -> tuple[Ints, Ints, Ints]:
    """All transfers if they are few. Otherwise each row's own effect is measured, and pairs ranked by it."""
    giver, taker, most = space.transfers(point)
    amount = np.minimum(most, step)
    if len(giver) <= breadth:
        return giver, taker, amount
    loss, per_permit = forecast(point[None])[0], []
    for change in (-np.minimum(point - space.lower, step), np.minimum(space.upper - point, step)):
        effect, rows = np.full(space.size, np.inf), np.flatnonzero(change)
        effect[rows] = (forecast(point + np.diag(change)[rows]) - loss) / np.abs(change[rows])
        per_permit.append(effect)
    estimate = amount * (per_permit[0][giver] + per_permit[1][taker])
    # Pairs of equal rank share no row, so one sweep can make them all.
    giving, taking = (np.argsort(np.argsort(effect, kind="stable")) for effect in per_permit)
    chosen = (giving[giver] == taking[taker]) & (estimate < 0)
    chosen[np.argsort(estimate, kind="stable")[:breadth]] = True
    return giver[chosen], taker[chosen], amount[chosen]
