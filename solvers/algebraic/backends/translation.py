"""Pyomo expressions as CasADi ones.

Calling CasADi once for each operation would cost more than the solve. So the expressions are first put on a
tape, whose every entry is one nonlinear operation on linear forms of earlier entries, and then like
operations are made together, as one operation on vectors.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import casadi
import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types
from scipy.sparse import csc_matrix

Form: TypeAlias = dict[int, float]  # the weight of each entry; entry 0 is the constant 1
Operation: TypeAlias = tuple[str, float | None]  # its name, and a power's exponent if that is a number

_SAME_NAME = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, name) for name in (*_SAME_NAME, *_HYPERBOLIC)},
    "abs": casadi.fabs,
    "prod": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
}


class Translation:
    """`linear @ x + nonlinear` are the expressions, in the symbols `x` (variables) and `p` (parameters).

    Mutable parameters and fixed variables are parameters, so their values may change between solves.
    """

    def __init__(self, expressions: Iterable[Any]) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._entry: dict[int, int] = {}  # by the id of a Pyomo object
        self._depth = [0]
        self._batches: dict[tuple[int, Operation], list[tuple[int, list[Form]]]] = defaultdict(list)
        self._kept = list(expressions)  # ids are unique only while their objects live
        forms = [self._form(expression) for expression in self._kept]

        self.x = casadi.MX.sym("x", len(self.variables))
        self.p = casadi.MX.sym("p", len(self.parameters))
        order = [0, *(self._entry[id(leaf)] for leaf in (*self.variables, *self.parameters))]
        values = casadi.vertcat(1, self.x, self.p)
        for (_, (name, exponent)), batch in sorted(self._batches.items(), key=lambda item: item[0][0]):
            entries, operands = zip(*batch, strict=True)
            vectors = [_product(self._matrix(side, order), values) for side in zip(*operands, strict=True)]
            made = _OPERATIONS[name](*vectors) if exponent is None else vectors[0] ** exponent
            values = casadi.vertcat(values, made)
            order += entries
        matrix = self._matrix(forms, order)
        of_x = np.zeros(len(order), bool)
        of_x[1 : 1 + len(self.variables)] = True
        self.linear = casadi.DM(matrix[:, of_x])
        rest = np.flatnonzero(~of_x)
        self.nonlinear = _product(matrix[:, rest], values[rest.tolist(), 0])

    def _matrix(self, forms: Iterable[Form], order: list[int]) -> csc_matrix:
        listed = list(forms)
        column = np.zeros(len(self._depth), int)
        column[order] = np.arange(len(order))
        rows = np.repeat(np.arange(len(listed)), [len(form) for form in listed])
        entries = np.array([entry for form in listed for entry in form], int)
        weights = [weight for form in listed for weight in form.values()]
        return csc_matrix((weights, (rows, column[entries])), shape=(len(listed), len(order)), dtype=float)

    def _form(self, expression: Any) -> Form:
        form: Form = {}
        self._add(expression, 1.0, form)
        return form

    def _add(self, node: Any, weight: float, form: Form) -> None:
        if type(node) in native_numeric_types:
            form[0] = form.get(0, 0.0) + weight * node
        elif entry := self._entry.get(id(node)):
            form[entry] = form.get(entry, 0.0) + weight
        elif not node.is_expression_type():
            self._add(node.value if node.is_constant() else self._leaf(node), weight, form)
        elif isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            for term in node.args:
                self._add(term, weight, form)
        elif isinstance(node, nodes.NegationExpression):
            self._add(node.args[0], -weight, form)
        elif isinstance(node, nodes.ProductExpression) and type(node.args[0]) in native_numeric_types:
            self._add(node.args[1], weight * node.args[0], form)
        elif isinstance(node, nodes.ProductExpression) and type(node.args[1]) in native_numeric_types:
            self._add(node.args[0], weight * node.args[1], form)
        elif isinstance(node, nodes.DivisionExpression) and type(node.args[1]) in native_numeric_types:
            self._add(node.args[0], weight / node.args[1], form)
        else:
            form[self._operation(node)] = weight

    def _leaf(self, node: Any) -> Any:
        free = node.is_variable_type() and not node.fixed
        if free and not node.is_continuous():
            raise NotImplementedError(f"the discrete variable {node.name}")
        (self.variables if free else self.parameters).append(node)
        self._new_entry(node, 0)
        return node

    def _operation(self, node: Any) -> int:
        name = "prod" if isinstance(node, nodes.ProductExpression) else node.getname()
        if name not in _OPERATIONS or not isinstance(node, nodes.NumericExpression):
            raise NotImplementedError(f"the function {name}")
        fixed_power = name == "pow" and type(node.args[1]) in native_numeric_types
        operands = [self._form(operand) for operand in (node.args[:1] if fixed_power else node.args)]
        depth = 1 + max(self._depth[entry] for form in operands for entry in form)
        entry = self._new_entry(node, depth)
        self._batches[depth, (name, float(node.args[1]) if fixed_power else None)].append((entry, operands))
        return entry

    def _new_entry(self, node: Any, depth: int) -> int:
        self._entry[id(node)] = entry = len(self._depth)
        self._depth.append(depth)
        return entry


def _product(matrix: csc_matrix, vector: Any) -> Any:
    used = np.flatnonzero(np.diff(matrix.indptr))
    return casadi.densify(casadi.mtimes(casadi.DM(matrix[:, used]), vector[used.tolist(), 0]))
