"""Has numba compile a kernel into an object file that needs only the C library, and lets other
numba functions use our cache in place of numba's.

No other module uses what numba or llvmlite leave undocumented. If this one fails to load or to
compile, runtime/compiled/jit.py does without it.
"""

import ctypes
import os
import pickle
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, cast

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from psa_dist.runtime.compiled import machine_code, sources
from psa_dist.runtime.compiled.compiler import OPTIONS
from psa_dist.runtime.compiled.machine_code import ENTRY, Code

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
# Without reference counts and wrappers, the code calls neither numba nor Python.
_BARE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# numpy's C interface fixes the words after an array object's header.
_DATA, _SHAPE = 0, 2


def compile_alone(function: Callable[..., Any], example: tuple[Any, ...]) -> Code:
    arguments = tuple(map(numba.typeof, example))
    dispatcher = numba.njit(**OPTIONS, **_BARE)(function)
    with global_compiler_lock:
        dispatcher.compile(arguments)
        compiled = dispatcher.overloads[arguments]
        returns, entry = _entry(compiled)
        module = llvm.parse_assembly(dispatcher.inspect_llvm(arguments))
        module.link_in(llvm.parse_assembly(str(entry)))
        module.verify()
        _check_alone(function.__name__, module)
        triple, processor, features = compiled.target_context.codegen().magic_tuple()
        machine = llvm.Target.from_triple(triple).create_target_machine(
            processor, features, opt=3, reloc=_relocation(triple), jit=True
        )
        return Code(returns, machine.emit_object(module))


def _relocation(triple: str) -> str:
    """What LLVM's linker in memory needs."""
    return "static" if triple.startswith("x86") else "pic" if "ppc" in triple else "default"


def _entry(compiled: Any) -> tuple[str, ir.Module]:
    """The result's format, and a C function that unpacks the arguments and calls the kernel."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(ENTRY)
    function = ir.Function(module, ir.FunctionType(_INT32, [_INT64.as_pointer()] * 2), ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    packed, result = function.args
    words = (_word(builder, packed, k) for k in count())
    values = [_unpacked(context, builder, kind, words) for kind in signature.args]
    status, value = context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)
    returns, wide = _result_type(signature.return_type)
    if returns:
        value = context.cast(builder, value, signature.return_type, wide)
        context.pack_value(builder, wide, value, _pointer_to(context, builder, wide, result))
    builder.ret(builder.zext(status.is_error, _INT32))
    return returns, module


def _result_type(kind: Any) -> tuple[str, Any]:
    if isinstance(kind, types.NoneType):
        return "", None
    if isinstance(kind, types.Boolean):
        return "?", types.boolean
    if isinstance(kind, types.Integer):
        return ("Q", types.uint64) if kind == types.uint64 else ("q", types.int64)
    if isinstance(kind, types.Float):
        return "d", types.float64
    raise TypeError(f"a kernel cannot return {kind}")


def _pointer_to(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    return builder.bitcast(pointer, context.get_data_type(kind).as_pointer())


def _word(builder: Any, pointer: Any, index: int) -> Any:
    return builder.load(builder.gep(pointer, [_INT64(index)]))


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_unpacked(context, builder, member, words) for member in cast(Any, kind)]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, types.Array):
        return _array(context, builder, kind, next(words))
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    return builder.trunc(next(words), context.get_value_type(kind))


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    def words_at(address: Any) -> Any:
        return builder.inttoptr(address, _INT64.as_pointer())

    fields = words_at(builder.add(address, _INT64(object.__basicsize__)))
    data, lengths = (words_at(_word(builder, fields, k)) for k in (_DATA, _SHAPE))
    shape = [_word(builder, lengths, k) for k in range(kind.ndim)]
    # numpy's own stride is arbitrary along an axis of length 1.
    strides = [_INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = _pointer_to(context, builder, kind.dtype, data)
    context.populate_array(
        array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _check_alone(name: str, module: Any) -> None:
    """A process without numba would crash on numba's helpers, or on this process's addresses."""
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    for symbol in [*module.functions, *module.global_variables]:
        is_known = symbol.name.startswith("llvm.") or hasattr(library, symbol.name)
        if (symbol.is_declaration and not is_known) or "numba.dynamic" in symbol.name:
            raise TypeError(f"kernel {name} needs {symbol.name}, which only numba has")


class _Cache(NullCache):
    """What a numba function asks before it compiles for some types, and tells afterwards."""

    def __init__(self, function: Any, give_up: Callable[[Exception], None]) -> None:
        self._function, self._give_up = function, give_up
        self._sources = sources.digest(Path(function.__code__.co_filename))

    def load_overload(self, arguments: Any, context: Any) -> Any:
        try:
            if (code := machine_code.read(self._path(arguments))) is not None:
                context.refresh()
                compiled = CompileResult._rebuild(context, *pickle.loads(code.object_file))
                # Two types may be spelled alike.
                return compiled if compiled.signature.args == tuple(arguments) else None
        except Exception as error:
            self._give_up(error)
        return None

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        try:
            if not compiled.library.has_dynamic_globals:  # addresses of this process
                code = Code("", serialize.dumps(compiled._reduce()))
                machine_code.write(self._path(arguments), code)
        except Exception as error:
            self._give_up(error)

    def _path(self, arguments: Any) -> Path | None:
        spelled = f"numba {numba.__version__} {list(map(str, arguments))}"
        return machine_code.path_of(self._function, self._sources, spelled)


def replace_cache(dispatcher: Any, give_up: Callable[[Exception], None]) -> None:
    """A closure is left without a cache, as its file does not tell what it has captured."""
    if hasattr(dispatcher, "py_func") and not dispatcher.py_func.__closure__:
        if not isinstance(dispatcher._cache, NullCache):
            raise TypeError("numba keeps its cache in another way")
        dispatcher._cache = _Cache(dispatcher.py_func, give_up)
