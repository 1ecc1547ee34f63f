"""The impurity problem in a TRIQS archive that holds Green's functions, as most scripts write it.

Nothing but its name tells what a function is. Functions belong together if they lie in one group and their
names end alike, as G0_iw-3 and G_iw-3 do.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import h5py

from hyblens.core.baths.table import Table
from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.models.operators import Operator
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import chosen
from hyblens.formats.common.problem import TABLE_OPTIONS, ImportOptions, Problem, StoredGreen
from hyblens.formats.common.tabulated import with_levels
from hyblens.formats.native.given_interaction import HOW_TO_SUPPLY, given_interaction
from hyblens.formats.triqs_archives.objects import (
    Green,
    Structure,
    flavor_names,
    from_legendre,
    from_time_bins,
    is_solver,
    layout_of,
    mesh_of,
    read_green,
    read_operator,
    stored_green,
    structure_of,
    tag,
    tagged_objects,
)
from hyblens.formats.triqs_archives.retarded import is_filled, spin_flip_refusal, with_stored_d0_tau
from hyblens.formats.triqs_archives.weiss_field import inverted, split_weiss_field, weiss_problem

Objects = dict[str, Any]  # by their paths
Step = dict[tuple[str, str], h5py.Group]  # the functions of one impurity problem, by their role and mesh

_NAME = re.compile(
    r"(?P<role>g_?0(?!\d)|weiss|g|sigma|delta)(?:_?(?:imp|iwn?|iomega|freq|tau|time|l(?![a-z])))*(?P<ending>.*)",
    re.I,
)
_D0, _JPERP = (f"/{name}(_?(iwn?|tau|time|t))?" for name in ("D_?0", "J_?perp"))  # of ctint and ctseg
_IMPURITY = re.compile(r"(imp|atom|site|shell|ineq)[a-z]*[-_/]?$", re.I)
_NO_CT_HYB = "does not expand in the hybridization, so its G cannot have the error that `check` looks for"
_NO_CT_HYB_WORDS = (
    "ctint",
    "hubbardI",
    "hartree",
    "nrgljubljana",
    "forktps",
)  # in the tags of TRIQS' solvers
ONLY_DFT_INPUT = (
    "this is a TRIQS archive with DFT input, but no impurity problem yet. Run one DMFT iteration, and name "
    "the archive that it writes"
)


def _lies_in(path: str, group: str) -> bool:
    return PurePosixPath("/", path).is_relative_to(PurePosixPath("/", group))


def _program(solver: h5py.Group) -> str:
    """Name the program that has stored a solver. Hubbard-I and Hartree-Fock are known by their members."""
    for word in (*_NO_CT_HYB_WORDS, "ctseg"):
        if word.lower() in tag(solver).lower():
            return f"TRIQS/{word}"
    if "eal" in solver and "idelta" in solver:
        return "TRIQS/hubbardI"
    return "TRIQS/hartree" if "Sigma_HF" in solver else f"the class {tag(solver)}"


def _is_no_ct_hyb(program: str) -> bool:
    return program.removeprefix("TRIQS/") in _NO_CT_HYB_WORDS


def _role_and_ending(name: str, neighbors: Sequence[str]) -> tuple[str, str] | None:
    """G_0 is the Weiss field, unless a G_1 or a Sigma_0 beside it shows that the 0 counts iterations."""
    found = _NAME.fullmatch(name)
    if found is None:
        return None
    role = found["role"].lower()
    if not role.endswith("0"):
        return role.replace("weiss", "g0"), found["ending"]
    counted = name.replace("0", "1", 1), f"sigma{name[1:]}"
    if {other.lower() for other in counted} & {other.lower() for other in neighbors}:
        return "g", role[1:] + found["ending"]
    return "g0", found["ending"]


def _steps(objects: Objects) -> dict[str, Step]:
    """The sets of functions that define a bath, by the path of the function that does."""
    sets: dict[tuple[str, str], Step] = {}
    for path, node in objects.items():
        folder, _, name = path.rpartition("/")
        if tag(node) == "BlockGf" and (named := _role_and_ending(name, list(node.parent))):
            role, ending = named
            mesh = mesh_of(node[next(iter(structure_of(node)))])
            sets.setdefault((folder, ending), {}).setdefault((role, mesh), node)
    return {source.name: step for step in sets.values() if (source := _bath_source(step)) is not None}


def _bath_source(step: Step) -> h5py.Group | None:
    """G0; or Sigma, which gives it with G by Dyson's equation; or Delta, which lacks the one-body terms."""
    has_green = ("g", "ImFreq") in step
    keys = [("g0", "ImFreq"), *[("sigma", "ImFreq")] * has_green, ("delta", "ImTime"), ("delta", "ImFreq")]
    return next((step[key] for key in keys if key in step), None)


def _iterations(paths: list[str]) -> dict[int, str] | None:
    """The paths by their number, if they differ in one number alone and that does not count impurities."""
    pieces = [re.split(r"(\d+)", path) for path in paths]  # text and numbers in turn
    if len({len(piece) for piece in pieces}) > 1:
        return None
    varying = [k for k in range(len(pieces[0])) if len({piece[k] for piece in pieces}) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0 or _IMPURITY.search(pieces[0][varying[0] - 1]):
        return None
    return {int(piece[varying[0]]): path for piece, path in zip(pieces, paths, strict=True)}


def _chosen_step(paths: list[str], options: ImportOptions) -> str:
    listed = ", ".join(paths[:12]) + ", ..." * (len(paths) > 12)
    if options.group is not None:
        paths = [path for path in paths if _lies_in(path, options.group)]
        if not paths:
            raise InputError(f"--group: {options.group} defines no bath; the archive has {listed}")
    if numbered := _iterations(paths):
        number = max(numbered) if options.iteration is None else options.iteration
        return numbered[chosen("iteration", number, list(numbered))]
    if len(paths) > 1:
        raise InputError(f"choose a problem with --group; the archive holds {listed}")
    if options.iteration is not None:
        raise InputError(f"--iteration: there is only one problem, that of {paths[0]}")
    return paths[0]


def _nearest_operator(objects: Objects, path: str, pattern: str) -> h5py.Dataset | None:
    """The operator with such a name in the innermost group around `path` that has any, at any depth."""
    named = [
        name for name, node in objects.items() if tag(node) == "Operator" and re.search(pattern, name, re.I)
    ]
    for folder in PurePosixPath(path).parents:
        near = [name for name in named if _lies_in(name, str(folder))]
        if len(near) == 1:
            return objects[near[0]]
        number = re.findall(r"\d+$", path)  # h_int-3 goes with G0_iw-3
        if len(alike := [name for name in near if re.findall(r"\d+$", name) == number]) == 1:
            return objects[alike[0]]
        if near:
            raise InputError(f"which of {', '.join(near[:8])} goes with {path} is not clear. {HOW_TO_SUPPLY}")
    return None


def _operator(node: h5py.Dataset, n_factors: int | None = None) -> Operator:
    """All terms, or those with so many factors."""
    terms = read_operator(node.parent, node.name).terms.items()
    return Operator((product, value) for product, value in terms if n_factors in (None, len(product)))


def _interaction(objects: Objects, path: str, structure: Structure, given: object) -> tuple[Operator, str]:
    flavors = flavor_names(structure)
    if given is not None:
        return given_interaction(given, flavors)
    if (node := _nearest_operator(objects, path, r"/(h_?int|h_?u|interaction)[^/]*$")) is not None:
        return _operator(node), f"The interaction is {node.name}."
    if (
        node := _nearest_operator(objects, path, r"/(h|h_?(loc|imp)(al)?(?!_?0)[^/]*|ham[^/]*)$")
    ) is not None:
        # Its one-body terms may be in G0 too, and would then count twice.
        return _operator(node, 4), f"The interaction is the two-body part of {node.name} alone."
    raise InputError(
        f"the archive has the bath of {', '.join(flavors)} in {path}, but no interaction. {HOW_TO_SUPPLY}"
    )


def _read(node: h5py.Group, structure: Structure, mesh: str) -> Green:
    return read_green(node.parent, node.name, structure, mesh)


def _delta_problem(
    source: h5py.Group, objects: Objects, structure: Structure, interaction: Operator, options: ImportOptions
) -> Problem:
    node = _nearest_operator(objects, source.name, r"/h_?(loc_?)?0[^/]*$")
    if node is None:
        raise InputError(
            f"the archive has the bath in {source.name}, but not the one-body terms. "
            "Store G0_iw too, or the Operator h_loc0"
        )
    mesh = mesh_of(source[next(iter(structure))])
    delta = _read(source, structure, mesh)
    table = Table(delta.values) if mesh == "ImTime" else Table.from_matsubara(delta.values, delta.beta)
    model = Model(
        delta.beta, flavor_names(structure), interaction=interaction + _operator(node), bath=[table]
    )
    layout = layout_of(structure, **{"n_tau" if mesh == "ImTime" else "n_iw": len(delta.values)})
    problem = with_levels(with_triqs_layout(model, layout), options)
    return replace(problem, notes=[f"The one-body terms are {node.name}.", *problem.notes])


def _problem(
    step: Step, path: str, objects: Objects, interaction: Operator, options: ImportOptions
) -> Problem:
    source = objects[path]
    structure = structure_of(source)
    if source == step.get(("g0", "ImFreq")):
        g0 = _read(source, structure, "ImFreq")
        field = split_weiss_field(path, g0.values, g0.beta)
    elif source == step.get(("sigma", "ImFreq")):
        sigma, green = (_read(step[role, "ImFreq"], structure, "ImFreq") for role in ("sigma", "g"))
        g0_inverse = inverted(step["g", "ImFreq"].name, green.values) + sigma.values
        field = split_weiss_field(f"1 / G + {path}", inverted(path, g0_inverse), green.beta)
    else:
        return _delta_problem(source, objects, structure, interaction, options)
    return weiss_problem(field, structure, interaction, options)


def _result(step: Step, structure: Structure, program: str) -> StoredGreen | None:
    estimator = "other" if _is_no_ct_hyb(program) else None
    transforms = {"ImFreq": lambda green: green.values, "ImTime": from_time_bins, "Legendre": from_legendre}
    for mesh, transform in transforms.items():
        if ("g", mesh) in step:
            try:
                green = _read(step["g", mesh], structure, mesh)
            except InputError:  # a result that is NaN or has other blocks does not spoil the problem
                continue
            if stored := stored_green(program, green, transform(green), estimator):
                return stored
    return None


def _companions(objects: Objects, path: str, pattern: str) -> list[Any]:
    """Find the functions with such a name that go with a bath, in the innermost group around it that has any.

    Their names end as that of the bath does, or have no ending.
    """
    named = _role_and_ending(path.rpartition("/")[2], list(objects[path].parent))
    for folder in PurePosixPath(path).parents:
        for ending in (named[1] if named else "", ""):
            whole = re.escape(str(folder).rstrip("/")) + pattern + re.escape(ending)
            if found := [node for name, node in objects.items() if re.fullmatch(whole, name, re.I)]:
                return found
    return []


def _is_d0_tau(node: h5py.Group) -> bool:
    return tag(node) == "Block2Gf" and any(
        tag(gf) == "Gf" and mesh_of(gf) == "ImTime" for gf in node.values()
    )


def _with_retarded(problem: Problem, objects: Objects, path: str) -> Problem:
    """Add the D0_tau of ctseg. Any other retarded interaction of this bath is refused."""
    functions = {name: node for name, node in objects.items() if "Gf" in tag(node)} | {path: objects[path]}
    for node in filter(is_filled, _companions(functions, path, _JPERP)):
        raise spin_flip_refusal(node.name)
    own = _companions(functions, path, _D0)
    if filled := sorted(filter(is_filled, own), key=_is_d0_tau):
        if not _is_d0_tau(node := filled[-1]):
            raise InputError(
                f"{node.name} is a retarded interaction, which is read only as ctseg has it: "
                "as a Block2Gf D0_tau in imaginary time"
            )
        note = f"The retarded interaction is {node.name}. As in ctseg, the other terms count as bare."
        model = with_stored_d0_tau(problem.model, node, structure_of(objects[path]))
        return replace(problem, model=model, notes=[*problem.notes, note])
    for name, node in functions.items():
        if not own and re.search(f"({_D0}|{_JPERP})[^/]*$", name, re.I) and is_filled(node):
            note = (
                f"{name} may be a retarded interaction. It is left out, since it does not lie beside {path}."
            )
            return replace(problem, notes=[*problem.notes, note])
    return problem


def _other_solver(solver: h5py.Group) -> InputError:
    program, steps = _program(solver), _steps(tagged_objects(solver))
    advice = "Store G0_iw, G_iw and h_int beside it to have the problem read"
    if steps:
        advice = f"To read its impurity problem all the same, add --group {solver.name}"
    reason = _NO_CT_HYB if _is_no_ct_hyb(program) else "has a layout of its own"
    return InputError(f"{solver.name} is a solver of {program}, which {reason}. {advice}")


def _no_problem(objects: Objects, has_dft_input: bool) -> InputError:
    if not objects and has_dft_input:
        return InputError(ONLY_DFT_INPUT)
    if not objects:
        return InputError("it holds no impurity problem: it is not from TRIQS, w2dynamics or hyblens")
    listed = ", ".join(f"{path} ({tag(node)})" for path, node in list(objects.items())[:8])
    return InputError(
        f"it holds no impurity problem: this TRIQS archive has {listed}{', ...' * (len(objects) > 8)}, but "
        "no bath. That takes a BlockGf named G0_iw, or G_iw with Sigma_iw, or Delta_tau with the Operator "
        "h_loc0; or the whole solver, stored after solve() with archive['solver'] = S"
    )


def read_functions(objects: Objects, options: ImportOptions, has_dft_input: bool = False) -> Problem:
    options.allow("a TRIQS archive of Green's functions", "group", "iteration", "interaction", *TABLE_OPTIONS)
    solvers = [node for node in objects.values() if is_solver(node)]
    for solver in solvers:
        if options.group is not None and _lies_in(options.group, solver.name):
            objects, solvers = objects | tagged_objects(solver), [solver]
            break
    if not (steps := _steps(objects)):
        raise _other_solver(solvers[0]) if solvers else _no_problem(objects, has_dft_input)
    path = _chosen_step(list(steps), options)
    structure = structure_of(objects[path])
    interaction, described = _interaction(objects, path, structure, options.interaction)
    problem = _with_retarded(_problem(steps[path], path, objects, interaction, options), objects, path)
    programs = {name for name in map(_program, solvers) if name.startswith("TRIQS/")}
    stored = _result(steps[path], structure, programs.pop() if len(programs) == 1 else "TRIQS")
    names = ", ".join(node.name for node in steps[path].values())
    return replace(problem, notes=[f"Read {names}. {described}", *problem.notes], stored=stored)
