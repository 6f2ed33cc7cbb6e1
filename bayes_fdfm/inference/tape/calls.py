"""Calling any kernel from the tape's loop, without Python and without compiling either again.

Each signature of a kernel gets an adapter of a few machine instructions, and all adapters are
called alike. They read a layout: each argument's offset and shape, then each result's offset.
"""

from functools import cache
from itertools import count
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_fdfm.statespace.compiler import jit

# The kernel's address, the tape's cells and integers, and the layout's offset among those.
_ARGUMENTS = types.int64, types.float64[::1], types.int64[::1], types.int64
_ANY_TYPE = types.TypeRef(types.none)  # as an argument, every type is the same empty pointer


@cache
def addresses(kernel: Any, kinds: tuple[Any, ...]) -> tuple[int, int]:
    """Those of a kernel that is already compiled for these types, and of its adapter."""
    compiled = kernel.overloads[kinds]
    returned = compiled.signature.return_type
    if any(getattr(kind, "layout", "C") != "C" for kind in returned):
        raise TypeError(f"the kernel {kernel.__name__} must return contiguous arrays")
    signature = *_ARGUMENTS, types.TypeRef(types.Tuple(kinds)), types.TypeRef(returned)
    adapter: Any = _adapter
    adapter.compile(signature)
    return _address(compiled), _address(adapter.overloads[signature])


def _address(compiled: Any) -> int:
    return compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)


@intrinsic
def call(_: Any, adapter: Any, kernel: Any, cells: Any, integers: Any, layout: Any) -> Any:
    """Call a kernel through its adapter. The result is false if it raised an error."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, nothing = (*_ARGUMENTS, _ANY_TYPE, _ANY_TYPE), context.get_dummy_value()
        arguments = [*values[1:], nothing, nothing]
        status, _ = _called(context, builder, values[0], types.none, kinds, arguments)
        return status.is_ok

    return types.boolean(types.int64, *_ARGUMENTS), generate


@jit
def _adapter(
    kernel: int, cells: Any, integers: Any, layout: int, kinds: Any, returned: Any
) -> None:
    """The last two arguments are types, so Numba keeps a version on disk for each signature."""
    _run(kernel, cells, integers, layout, kinds, returned)


@intrinsic
def _run(_: Any, kernel: Any, cells: Any, integers: Any, layout: Any, given: Any, made: Any) -> Any:
    kinds, returned = tuple(given.instance_type), made.instance_type

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        cells, integers = (
            context.make_array(_ARGUMENTS[i])(context, builder, values[i]).data for i in (1, 2)
        )
        offsets = (builder.add(values[3], values[3].type(i)) for i in count())
        fields = (builder.load(builder.gep(integers, [offset])) for offset in offsets)
        arguments = []
        for kind in kinds:
            is_float = getattr(kind, "dtype", kind) == types.float64
            data = builder.gep(cells if is_float else integers, [next(fields)])
            shape = [next(fields) for _ in range(getattr(kind, "ndim", 0))]
            arguments.append(
                _array(context, builder, kind, data, shape) if shape else builder.load(data)
            )
        status, results = _called(context, builder, values[0], returned, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        for kind, result in zip(returned, cgutils.unpack_tuple(builder, results), strict=True):
            target = builder.gep(cells, [next(fields)])
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, result)
                cgutils.raw_memcpy(builder, target, array.data, array.nitems, array.itemsize)
            else:
                builder.store(result, target)
        return results  # for Numba to free

    return returned(*_ARGUMENTS, given, made), generate


def _called(
    context: Any, builder: Any, address: Any, returned: Any, kinds: Any, arguments: list[Any]
) -> Any:
    """The status and the result of the compiled function at this address."""
    pointer = context.call_conv.get_function_type(returned, kinds).as_pointer()
    function = builder.inttoptr(address, pointer)
    return context.call_conv.call_function(builder, function, returned, kinds, arguments)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array that borrows its data."""
    strides = [size := shape[0].type(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()  # noqa: SLF001 (how Numba's own guide reads a struct)
