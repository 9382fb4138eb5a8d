"""Functions that only kernels call, compiled once and optimised only inside their kernel.

With `njit`, numba would optimise each of them and make machine code for it, together with all
that it calls, again at every level of nesting and for every literal argument. That doubles
the time of a first call. This is the one module that reaches below numba's public API, which
is why pyproject.toml caps numba's version.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


def inner(function: Function) -> Function:
    """Mark a subroutine that neither makes nor returns an array.

    It counts no references, which would cost more than the work in the smallest of them.
    """
    return _subroutine(function, counts_references=False)


def allocating(function: Function) -> Function:
    """Mark a subroutine that makes or returns arrays."""
    return _subroutine(function, counts_references=True)


def _subroutine(function: Function, counts_references: bool) -> Function:
    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        return _compile_unoptimised(function, arguments, counts_references)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            widened = (
                types.int64 if isinstance(a, types.Integer) else types.unliteral(a)
                for a in arguments
            )
            return compiled(tuple(widened)).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    return function


def _compile_unoptimised(function: Any, arguments: tuple[Any, ...], counts_references: bool) -> Any:
    flags = compiler.Flags()
    flags.nrt, flags.error_model = counts_references, "numpy"
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    typing_context, target_context = cpu_target.typing_context, cpu_target.target_context
    library = target_context.codegen().create_library(function.__name__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_extra(
        typing_context, target_context, function, arguments, None, flags, {}, library
    )
