"""Expressions such as ``sin(pi*x)*y^2``. They are parsed into a list of NumPy calls, and never run as Python."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..validation import Array, as_floats, choices, place

MAX_LENGTH = 2000
MAX_DEPTH = 40

_CONSTANTS = {"pi": math.pi, "e": math.e}
_NAMES = "sin cos tan sinh cosh tanh asin acos atan atan2 arctan arctan2 exp log log10 sqrt abs sign floor ceil hypot"
_FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _NAMES.split()}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "ln": np.log}
_LEVELS: list[dict[str, np.ufunc]] = [
    {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide},
]
_OF_REALS = {*_LEVELS[0].values(), np.floor, np.ceil, np.hypot, np.arctan2, np.minimum, np.maximum}
RESERVED = {*_CONSTANTS, *_FUNCTIONS, "x", "y", "z", "r", "nx", "ny", "nz"}
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij]\b)?|[A-Za-z_]\w*|\*\*|[<>]=|\S")


class Expression:
    """A parsed expression in the given ``variables``. Each step costs one pass over the points."""

    def __init__(self, text: str, variables: Sequence[str] = ()) -> None:
        self.text, self._variables, self._depth = text, variables, 0
        if len(text) > MAX_LENGTH:
            raise InputError(f"The expression {text[:30]!r}... has {len(text)} characters; the limit is {MAX_LENGTH}.")
        self._tokens = [(match[0], match.start()) for match in _TOKEN.finditer(text.replace("−", "-"))][::-1]
        self._steps: list[Any] = []  # numbers, names and functions, in postfix order
        self._binary(0)
        if self._tokens:
            raise self._unexpected("Write a product as 2*x, a power as x^2, and a decimal with a point.")

    def _fault(self, cause: str) -> InputError:
        return InputError(f"The expression {self.text!r} {cause}")

    def _unexpected(self, advice: str) -> InputError:
        if not self._tokens:
            return self._fault(f"ends too early. {advice}")
        token, start = self._tokens[-1]
        return self._fault(f"has an unexpected {token!r} at character {start + 1}. {advice}")

    def _take(self, *symbols: str) -> str:
        return self._tokens.pop()[0] if self._tokens and self._tokens[-1][0] in symbols else ""

    def _binary(self, level: int) -> None:
        if level == len(_LEVELS):
            return self._signed()
        self._binary(level + 1)
        while symbol := self._take(*_LEVELS[level]):
            self._binary(level + 1)
            self._steps.append(_LEVELS[level][symbol])
            if level == 0:  # a < x < b would not mean what it seems to
                break

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._fault(f"is nested more than {MAX_DEPTH} deep, which is the limit.")
        if sign := self._take("+", "-"):
            self._signed()
            self._steps += [np.negative] * (sign == "-")
        else:
            self._atom()
            if self._take("^", "**"):
                self._signed()
                self._steps.append(np.power)
        self._depth -= 1

    def _arguments(self, count: int, advice: str) -> None:
        for symbol in ["(", *[","] * (count - 1)]:
            if not self._take(symbol):
                raise self._unexpected(advice)
            self._binary(0)
        if not self._take(")"):
            raise self._unexpected(advice)

    def _atom(self) -> None:
        token = self._tokens[-1][0] if self._tokens else ""
        if token == "(":
            return self._arguments(1, "Close the bracket.")
        if not re.match(r"\.?[0-9]|[A-Za-z_]", token):
            raise self._unexpected("A number, a name or a bracket belongs there.")
        self._tokens.pop()
        if token in _FUNCTIONS:
            function = _FUNCTIONS[token]
            self._arguments(function.nin, f"Write {token}({', '.join('ab'[: function.nin])}).")
            self._steps.append(function)
        elif token in self._variables or token in _CONSTANTS:
            self._steps.append(_CONSTANTS.get(token, token))
        elif token[0] in ".0123456789":
            self._steps.append(1j * float(token[:-1]) if token[-1] in "ij" else float(token))
        else:
            known = [*self._variables, *_CONSTANTS, *_FUNCTIONS]
            raise self._fault(f"has the unknown name {token!r}. {choices(token, known)}")

    @property
    def names(self) -> set[str]:
        """The variables that it uses."""
        return {step for step in self._steps if isinstance(step, str)}

    def compute(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, np.ufunc):
                    if step in _OF_REALS and any(map(np.iscomplexobj, stack[-step.nin :])):
                        raise self._fault(f"applies {step.__name__} to a complex number. That takes only real ones.")
                    stack[-step.nin :] = [1.0 * np.asarray(step(*stack[-step.nin :]))]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def evaluate(self, values: Mapping[str, Any], points: Array | None = None) -> Array:
        """The finite values; ``points`` name the place of one that is not."""
        result = np.broadcast_to(self.compute(values), () if points is None else len(points))
        if not np.isfinite(result).all():
            bad = int(np.argmin(np.isfinite(result)))
            where = "" if points is None else f" at the point {place(points[bad])}"
            raise self._fault(f"is {'NaN' if np.isnan(result.flat[bad]) else 'infinite'}{where}. It must be finite.")
        return result


def number(text: str) -> float:
    return float(as_floats(Expression(text).evaluate({}), f"The expression {text!r}"))
