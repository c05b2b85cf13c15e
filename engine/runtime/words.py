"""Vectors of unsigned 32-bit words, beside the floats of ``engine.runtime.lanes``.

``+ - * ^ & | >> <<`` work on them and wrap around. A plain integer on the right is cut to its low
32 bits and spread over the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from engine.runtime.lanes import LANES, VECTOR_IR, as_vector, vector

_WORD = ir.IntType(32)
_WORDS_IR = ir.VectorType(_WORD, LANES)


class _WordsType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"uint32x{LANES}")


words = _WordsType()


@register_model(_WordsType)
class _WordsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORDS_IR)


def _as_words(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == words:
        return value
    number = context.cast(builder, value, kind, types.uint32)
    first = builder.insert_element(ir.Constant(_WORDS_IR, ir.Undefined), number, _WORD(0))
    return builder.shuffle_vector(first, first, ir.Constant(_WORDS_IR, [0] * LANES))


def _emitting(signature: Any, convert: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(convert(context, builder, *pair) for pair in pairs))

    return signature, generate


@intrinsic
def counting_from(_: Any, first: Any) -> Any:
    """Return first, first + 1 and so on."""
    steps = ir.Constant(_WORDS_IR, list(range(LANES)))
    return _emitting(words(first), _as_words, lambda to, x: to.add(x, steps))


@intrinsic
def bits_of(_: Any, floats: Any) -> Any:
    """Return the bits of each float."""
    return _emitting(words(floats), as_vector, lambda to, x: to.bitcast(x, _WORDS_IR))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Return the floats that have these bits."""
    return _emitting(vector(bits), _as_words, lambda to, x: to.bitcast(x, VECTOR_IR))


@intrinsic
def to_floats(_: Any, integers: Any) -> Any:
    """Return the value of each word, read as signed."""
    return _emitting(vector(integers), _as_words, lambda to, x: to.sitofp(x, VECTOR_IR))


@intrinsic
def any_below(_: Any, a: Any, b: Any) -> Any:
    """Return whether a < b in any lane of floats."""

    def emit(to: Any, x: Any, y: Any) -> Any:
        mask = to.bitcast(to.fcmp_ordered("<", x, y), ir.IntType(LANES))
        return to.icmp_unsigned("!=", mask, mask.type(0))

    return _emitting(types.boolean(a, b), as_vector, emit)


@intrinsic
def pick(_: Any, table: Any, rows: Any) -> Any:
    """Return ``table[rows[lane], lane]`` of a (rows, lanes) float32 table. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        first = builder.mul(builder.fptosi(arguments[1], _WORDS_IR), _WORDS_IR([LANES] * LANES))
        offsets = builder.add(first, _WORDS_IR(list(range(LANES))))
        picked = ir.Constant(VECTOR_IR, ir.Undefined)
        for lane in map(_WORD, range(LANES)):
            place = builder.gep(data, [builder.extract_element(offsets, lane)], inbounds=True)
            picked = builder.insert_element(picked, builder.load(place), lane)
        return picked

    fits = table.dtype == types.float32 and table.layout == "C" and rows == vector
    return (vector(table, rows), generate) if fits else None


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    def typer(_: Any, a: Any, b: Any) -> Any:
        return _emitting(words(a, b), _as_words, lambda to, *x: getattr(to, instruction)(*x))

    typer.__name__ = typer.__qualname__ = f"words_{instruction}"
    emit = intrinsic(typer)

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants this signature and the lambda's to be the same, annotations included.
        return (lambda a, b: emit(a, b)) if a == words else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "add")
_define((operator.sub, operator.isub), "sub")
_define((operator.mul, operator.imul), "mul")
_define((operator.xor, operator.ixor), "xor")
_define((operator.and_,), "and_")
_define((operator.or_,), "or_")
_define((operator.rshift,), "lshr")
_define((operator.lshift,), "shl")
