"""Many numbers at a time: a vector type for Numba kernels.

LLVM vectorises only innermost loops, so it cannot keep a row of pixels in registers while it loops over their
classes. With `Lanes` a kernel says so itself, and LLVM still picks the instructions, on any processor.

Arithmetic, comparisons, `min` and `max` work lane by lane. A plain number takes the type of the lanes that it
meets, so nothing is widened. Comparisons give boolean lanes, for `where`, `cast` and `&`. NaN is not allowed.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LOG2_E = 1 / math.log(2)
WIDTH = 32
# For annotations. A type checker knows neither these operators nor that Numba supplies an intrinsic's first argument.
Lanes: TypeAlias = Any
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
# Infinities keep their meaning, unlike under `fastmath=True`: they forbid classes.
_FLAGS = ("nnan", "nsz", "contract")


class LaneType(types.Type):
    """`WIDTH` numbers of one type."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"LaneType({dtype})")


@register_model(LaneType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LaneType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _spread(context: Any, builder: Any, value: Any, kind: types.Type, lanes: LaneType) -> Any:
    """The value itself if it has lanes already, or else that number in every lane."""
    if kind == lanes:
        return value
    blank = context.get_value_type(lanes)(ir.Undefined)
    single = builder.insert_element(blank, context.cast(builder, value, kind, lanes.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(single, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _common(*kinds: types.Type) -> LaneType | None:
    lanes = {kind for kind in kinds if isinstance(kind, LaneType)}
    return lanes.pop() if len(lanes) == 1 else None


def _define(function: Callable[..., Any], emit: Callable[..., Any], boolean: bool = False) -> None:
    """Teach Numba a function of two operands, given `emit(builder, dtype, left, right)`."""

    def result(left: types.Type, right: types.Type) -> LaneType | None:
        lanes = _common(left, right)
        return LaneType(types.boolean) if lanes and boolean else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes: Any = _common(*signature.args)
        operands = (_spread(context, builder, *pair, lanes) for pair in zip(values, signature.args, strict=True))
        return emit(builder, lanes.dtype, *operands)

    type_callable(function)(lambda context: result)
    for operands in ((LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType)):
        lower_builtin(function, *operands)(lower)


def _instruction(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, f"f{name}")(left, right, flags=_FLAGS)
        return getattr(builder, name)(left, right)

    return emit


def _comparison(symbol: str, choose: bool = False) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            holds = builder.fcmp_ordered(symbol, left, right)
        else:
            holds = (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, left, right)
        return builder.select(holds, left, right) if choose else holds

    return emit


for _name in ("add", "sub", "mul", "and_", "xor"):
    _define(getattr(operator, _name), _instruction(_name))
for _function, _symbol in ((operator.eq, "=="), (operator.lt, "<"), (operator.le, "<=")):
    _define(_function, _comparison(_symbol), boolean=True)
_define(operator.lshift, _instruction("shl"))
_define(operator.rshift, _instruction("lshr"))  # fills with zeros, whatever the sign
_define(min, _comparison("<", choose=True))
_define(max, _comparison(">", choose=True))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    if isinstance(index_kind, types.BaseTuple):
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    else:
        pairs = zip([values[1]], [index_kind], strict=True)
    indices = [context.cast(builder, *pair, types.intp) for pair in pairs]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, context.get_value_type(LaneType(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`WIDTH` elements of a contiguous array, from `array[index]` on. The bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return (LaneType(array.dtype)(array, index), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=1)

    return (types.none(array, index, lanes), emit) if array.layout == "C" and lanes.dtype == array.dtype else None


@intrinsic
def spread(_: Any, value: Any, dtype: Any) -> Any:
    """One number in every lane."""
    lanes = LaneType(dtype.dtype)
    return lanes(value, dtype), lambda context, builder, _, values: _spread(context, builder, values[0], value, lanes)


@intrinsic
def numbered(_: Any, dtype: Any) -> Any:
    """0, 1, 2 and so on."""
    lanes = LaneType(dtype.dtype)
    return lanes(dtype), lambda context, *_: context.get_value_type(lanes)(list(range(WIDTH)))


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, in each lane."""
    lanes: Any = _common(yes, no)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        choices = _spread(context, builder, values[1], yes, lanes), _spread(context, builder, values[2], no, lanes)
        return builder.select(values[0], *choices)

    return lanes(condition, yes, no), emit


@intrinsic
def cast(_: Any, lanes: Any, dtype: Any) -> Any:
    """Booleans or signed integers as another type of number, or floats as another type, rounded towards zero."""
    source, target = lanes.dtype, dtype.dtype
    if source == types.boolean:
        name = "uitofp" if isinstance(target, types.Float) else "zext"
    elif isinstance(source, types.Float) != isinstance(target, types.Float):
        name = "sitofp" if isinstance(target, types.Float) else "fptosi"
    else:
        narrow, widen = ("fptrunc", "fpext") if isinstance(source, types.Float) else ("trunc", "sext")
        name = narrow if target.bitwidth < source.bitwidth else widen

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(values[0], context.get_value_type(signature.return_type))

    return LaneType(target)(lanes, dtype), emit


@intrinsic
def view(_: Any, lanes: Any, dtype: Any) -> Any:
    """The same bits as another type of the same size."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return LaneType(dtype.dtype)(lanes, dtype), emit
