"""Chooses the form of the Jacobian."""

from scipy import sparse

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.jacobians.dense import DenseResponse
from parkpermit.solvers.jacobians.layered import LayeredResponse
from parkpermit.solvers.jacobians.matrix_free import MatrixFreeResponse
from parkpermit.solvers.jacobians.paths import PathResponse, has_paths, has_paths_alone
from parkpermit.solvers.jacobians.response import Response

__all__ = ["Response", "is_small", "response_at"]

_MOST_DENSE_ENTRIES = 1_500_000  # states times resources
_MOST_DENSE_WITHOUT_ROUTES = 400  # resources


def is_small(game: Game) -> bool:
    """Whether the whole Jacobian is quicker to form than to iterate with."""
    return game.chain.states * game.resources.count <= _MOST_DENSE_ENTRIES


def response_at(
    game: Game,
    loading: Loading,
    flow: Floats,
    dense: bool | None = None,
    faces: sparse.csr_array | None = None,
    like: Response | None = None,
) -> Response:
    """`faces` stands in for the resources' own, where a rise in a delay's cost is partly a toll.

    `like` is a response from close by, whose preconditioner will do.
    """
    faces = game.resources.faces if faces is None else faces
    if game.chain.routes is None:
        few = is_small(game) and game.resources.count <= _MOST_DENSE_WITHOUT_ROUTES
        return (DenseResponse if few else LayeredResponse)(game, loading, flow, faces)
    if dense is None and has_paths_alone(game):
        return PathResponse(game, loading, flow, faces)
    if is_small(game) if dense is None else dense:
        return DenseResponse(game, loading, flow, faces)
    if isinstance(like, MatrixFreeResponse):
        return MatrixFreeResponse(game, loading, flow, faces, like.above, like.paths)
    paths = PathResponse(game, loading, flow, faces) if has_paths(game) else None
    return MatrixFreeResponse(game, loading, flow, faces, _above_routes(game, loading, flow, faces), paths)


def _above_routes(game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> Response | None:
    chosen, chain = game.upper_resources, game.chain
    if not len(chosen) or (chain.cycles.size and not game.separable):
        return None
    upper, choices = game.upper_at(loading)
    faced = None if faces is game.resources.faces else faces[chosen][:, chain.upper_legs]
    return response_at(upper, choices, flow[chain.upper_arcs], faces=faced)
