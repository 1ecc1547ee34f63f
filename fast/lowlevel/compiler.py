"""How kernels are compiled, chosen once.

They check no index, unless NUMBA_BOUNDSCHECK=1 asks for the checked mode, which has a cache of its own.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding as llvm
from llvmlite import ir as llvm_ir
from numba import types
from numba.core import cgutils, event, ir
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import lower_getattr_generic
from numba.core.lowering import Lower
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, models, register_model

from hyblens.core import modular
from hyblens.core.baths import pauli
from hyblens.core.sampling import settings, tally, worm_lengths
from hyblens.core.validation import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT: the fast solver exists only compiled. Unset it, and to debug the kernels set "
        "NUMBA_BOUNDSCHECK=1; the reference solver needs no compiler"
    )
CHECKED = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]

KERNEL_FOLDERS = ("lowlevel", "walker", "weights", "updates", "measures")
Function = TypeVar("Function", bound=Callable[..., Any])

# numba's own annotations describe neither all its options nor how an intrinsic is called.
njit: Any = numba.njit
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index.types])
    return types.uintp if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    """No kernel counts an index from the end, so spare every array access the test for a negative one."""

    _name = "hyblens_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for node, call in list(state.calltypes.items()):
            indexes = isinstance(node, ir.SetItem) or (isinstance(node, ir.Expr) and node.op == "getitem")
            if indexes and isinstance(call.args[0], types.Array):
                del state.calltypes[node]
                state.calltypes[node] = call.replace(
                    args=(call.args[0], _unsigned(call.args[1]), *call.args[2:])
                )
        return True


class _LowerShortLoops(Lower):
    """Our loops make few turns. Unrolled or vectorized, they only gain branches and compile more slowly."""

    def post_lower(self) -> None:
        super().post_lower()
        module = self.module
        hints = [
            module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
            module.add_metadata(["llvm.loop.isvectorized", cgutils.int32_t(1)]),
        ]
        for block in self.function.blocks:  # LLVM heeds the hints on those branches that close a loop
            if isinstance(block.terminator, llvm_ir.Branch | llvm_ir.ConditionalBranch):
                loop = llvm_ir.MDValue(module, hints, str(len(module.metadata)))
                loop.operands = (loop, *hints)  # a loop's node must name itself first
                block.terminator.set_metadata("llvm.loop", loop)


class _LinkOnlyLibrary(JITCodeLibrary):
    """The code of a kernel, which is optimized and made machine code only with its entry point.

    numba would do both for each kernel, and once more for each of its callers.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        stand_in = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:  # numba writes to it at once
                environment = cgutils.add_global_variable(stand_in, cgutils.voidptr_t, variable.name)
                environment.linkage, environment.initializer = "common", cgutils.voidptr_t(None)
        self._final_module = llvm.parse_assembly(str(stand_in))
        super()._finalize_final_module()


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "hyblens_lowering"
    lowering_class = _LowerShortLoops

    def run_pass(self, state: Any) -> bool:
        if state.flags.no_cpython_wrapper:
            state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndices, NopythonTypeInference)
        passes.passes = [
            (_Lowering if step is NativeLowering else step, text) for step, text in passes.passes
        ]
        passes.finalize()
        return [passes]


# Without numba's runtime there are no reference counts, and a kernel that allocates does not compile.
_OPTIONS = {
    "pipeline_class": _Pipeline,
    "no_rewrites": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _as_view(kind: Any) -> Any:
    return kind.copy(layout="A") if isinstance(kind, types.Array) else _widened(kind)


def _internal(
    function: Callable[..., Any], general: Callable[[Any], Any] = _widened, **options: object
) -> Any:
    """Compile for the `general` form of each argument's type, or numba would make a copy for each width."""
    compiled = njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(tuple(map(general, arguments)), keywords)
    return compiled


def kernel(function: Function) -> Function:
    """Make a compiled function that only other compiled functions can call."""
    return _internal(function)


def on_views(function: Function) -> Function:
    """Make a kernel whose one copy serves whole arrays and their slices."""
    return _internal(function, _as_view)


def inlined(function: Function) -> Function:
    """Make a kernel so small or so hot that a call would cost more than its copies."""
    return _internal(function, forceinline=True)


def merged(function: Function) -> Function:
    """Make a thin layer over large kernels part of its caller, or numba would optimize them once more."""
    return _internal(function, inline="always")


def _source_digest(more: Iterable[Path]) -> str:
    """Hash the kernels of `fast`, the modules of `core` whose constants they take in, and `more` files."""
    root = Path(__file__).parents[1]
    files = sorted(file for name in KERNEL_FOLDERS for file in (root / name).rglob("*.py"))
    files += [Path(inspect.getfile(module)) for module in (modular, pauli, settings, tally, worm_lengths)]
    return hashlib.sha256(
        b"".join(file.read_bytes() for file in [root / "sweep.py", *files, *more])
    ).hexdigest()[:12]


class _QuickCache(FunctionCache):
    """A cache of compiled kernels that loads quickly, and whose disk may be full or unreadable."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own first imports all that it can compile, which takes longer than the rest of a start.
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except OSError:
            with suppress(OSError):  # the index is written first, and may now name a stale file
                self.flush()


def entry_point(function: Callable[..., Any], more_sources: Iterable[Path] = ()) -> Any:
    """Make a kernel that Python calls: it releases the GIL, and is cached on disk with all that it calls.

    numba notices changes in the function's own file only, so the cache's name holds a digest of the rest.
    """
    function.__qualname__ += f"_{_source_digest(more_sources)}" + "_checked" * CHECKED
    compiled = njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError):  # no folder is writable: compile in every process
        compiled._cache = _QuickCache(function)
    return compiled


def announcing_compilation(entry: Any, announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Return a context in which `announce` is called if an entry point has to be compiled."""

    class Listener(event.Listener):
        def on_start(self, compilation: event.Event) -> None:
            if compilation.data["dispatcher"] is entry:
                announce()

        def on_end(self, compilation: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


class BundlePointer(types.Type):
    """Stands for a NamedTuple and has its attributes, but is passed as one word instead of hundreds."""

    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        # Symbols are named after it: cached real and complex kernels must not pass for each other.
        digest = hashlib.sha256(str(bundle).encode()).hexdigest()[:12]
        super().__init__(f"Pointer[{bundle.instance_class.__name__}_{digest}]")

    @property
    def key(self) -> Any:
        return self.bundle

    def member(self, name: str) -> Any:
        member = self.bundle.types[self.bundle.fields.index(name)]
        return BundlePointer(member) if isinstance(member, types.BaseNamedTuple) else member


@register_model(BundlePointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: BundlePointer) -> None:
        super().__init__(manager, pointer, manager.lookup(pointer.bundle).get_value_type().as_pointer())


@infer_getattr
class _PointerAttributes(AttributeTemplate):
    key = BundlePointer

    def generic_resolve(self, pointer: BundlePointer, name: str) -> Any:  # type: ignore[override]
        return pointer.member(name) if name in pointer.bundle.fields else None


@lower_getattr_generic(BundlePointer)
def _load_member(context: Any, builder: Any, pointer: BundlePointer, value: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, value, 0, pointer.bundle.fields.index(name))
    return address if isinstance(pointer.member(name), BundlePointer) else builder.load(address)


@intrinsic
def by_pointer(_: Any, bundle: Any) -> Any:
    """Put a NamedTuple on the caller's stack, and point to it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return BundlePointer(bundle)(bundle), generate
