"""Numba's compiler, less the work that fwsim's kernels have no use for. That halves a first run.

Left to itself, Numba wraps every kernel for Python, optimises it and turns it into machine code, and then
does the last two again in each caller. Here only a kernel that Python calls gets all that. One that another
kernel calls is a *part*, which stays LLVM code until it is linked into its caller.

A kernel without Numba's memory manager (`nrt`) is *lean*: it has only numbers, tuples, records and the arrays
that it is given. It also skips the steps that serve the rest of the language.

This module and `kernel_cache` are the only ones that touch Numba's private interfaces.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from numba.core import config, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering

_NOT_FOR_LEAN_KERNELS = {
    # `with`, inner functions, `raise` and array expressions.
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "RewriteDynamicRaises"),
    "NopythonRewrites",
    # Code that depends on the value of a constant.
    *("RewriteSemanticConstants", "GenericRewrites", "FindLiterallyCalls", "LiteralUnroll"),
    "LiteralPropagationSubPipelinePass",
    # Variables that change their type.
    *("ReconstructSSA", "PreLowerStripPhis"),
    # Inlining, which LLVM does faster, and the text for `inspect_types`.
    *("InlineInlinables", "InlineOverloads", "AnnotateTypes"),
}


class Kernel(CPUDispatcher):
    """What `numba.njit(**options)` makes of a function."""

    def __init__(self, function: Callable[..., Any], locals: dict[str, Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, locals, options, _WholeCompiler)

    @property
    def _numba_type_(self) -> Any:
        """What other kernels find under this one's name."""
        return types.Dispatcher(self._part)

    @cached_property
    def _part(self) -> "_Part":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Part(self.py_func, self.locals, options, _PartCompiler)


class _Part(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Else a constant argument such as True or 0 would get a copy of the kernel to itself.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        """For the compiler alone, since Python cannot call it."""
        self.overloads[tuple(result.signature.args)] = result


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        # Numba compiles `min` and its like anew for each set of flags that it finds here.
        shown = ConfigStack().top()
        shown.forceinline = shown.no_compile = shown.no_cpython_wrapper = False
        (pipeline,) = super().define_pipelines()
        if not self.state.flags.nrt:
            pipeline.passes = [
                (_LeanLowering if step is NativeLowering else step, title)
                for step, title in pipeline.passes
                if step.__name__ not in _NOT_FOR_LEAN_KERNELS
            ]
            pipeline.finalize()
        return [pipeline]


class _WholeCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not self.state.flags.nrt:
            self.state.library = _LeanCode(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        with _no_collecting(), _remembering_types():
            return super().compile_extra(function)


class _PartCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context, flags = self.state.targetctx, self.state.flags
        code = _PartCode if flags.nrt else _LeanPartCode
        self.state.library, flags.no_compile = code(context.codegen(), function.__qualname__), True
        result = super().compile_extra(function)
        # Callers look a kernel up by its entry point, which a part lacks. Any unique object will do.
        key = object()
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _LeanLower(Lower):
    def lower_binop(self, result_type: Any, expression: Any, operator: Any) -> Any:
        """Numba's own first tries three forms for constant operands, and writes an error message for each."""
        context, signature = self.context, self.fndesc.calltypes[expression]
        operands = [*map(self._cast_var, (expression.lhs, expression.rhs), signature.args)]
        kind = context.typing_context.resolve_value_type(operator)
        emit = context.get_function(kind, kind.get_call_type(context.typing_context, signature.args, {}))
        return context.cast(self.builder, emit(self.builder, operands), signature.return_type, result_type)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(NativeLowering):
    _name = "fwsim_lean_lowering"
    lowering_class = _LeanLower


class _LeanCode(JITCodeLibrary):
    """Optimised in full only once. Numba's earlier rounds serve to remove the counting of references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                builder = self._pass_builder(1)
                builder.getFunctionPassManager().run(function, builder)

    def _optimize_final_module(self) -> None:
        builder = self._pass_builder(int(config.OPT))
        builder.getModulePassManager().run(self._final_module, builder)

    def _pass_builder(self, level: int) -> Any:
        return llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options(level))


class _PartCode(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        """No machine code."""
        self._finalized = True


class _LeanPartCode(_PartCode, _LeanCode):
    def _optimize_final_module(self) -> None:
        """The caller's optimisation is enough."""


@contextmanager
def _remembering_types() -> Iterator[None]:
    """Numba searches all its rules for the type of each `a + b`, and does so several times."""
    search = types.BaseFunction.get_call_type
    known: dict[object, Any] = {}

    def get_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws or not all(isinstance(arg, types.Number | types.Boolean) for arg in args):
            return search(function, context, args, kws)
        if (key := (function, *args)) not in known:
            known[key] = search(function, context, args, kws)
        return known[key]

    # Numba's lock is held meanwhile, so nobody else's code is compiled.
    types.BaseFunction.get_call_type = get_call_type
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = search


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Numba makes millions of objects, which the garbage collector would search over and over."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # Make them old without a search, unless that thaws what others froze.
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()
