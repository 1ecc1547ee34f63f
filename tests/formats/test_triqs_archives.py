import h5py
import numpy as np
import pytest
from model_checks import assert_same_physics

from hyblens import Band, InputError, Model, Site, c, c_dag, exact, import_problem, n

FLAVORS, STRUCTURE = ["up_0", "up_1", "dn_0"], {"up": ["0", "1"], "dn": ["0"]}
BLOCKS = {"up": slice(0, 2), "dn": slice(2, 3)}
MODEL = Model(
    5,
    FLAVORS,
    h=[[-1, 0.2j, 0], [-0.2j, 0.3, 0], [0, 0, -0.7]],
    interaction=2 * n("up_0") * n("dn_0") + n("up_0") * n("up_1"),
    bath=[Site(0.4, {"up_0": 0.8, "up_1": 0.3j}), Site(-1, {"up_1": 0.5}), Site(0.1, {"dn_0": 0.6})],
)
BANDS = MODEL.replace(bath=[Band("semicircle", (-4, 5), {name: 1}) for name in FLAVORS])
SOLUTION = exact(MODEL, n_iw=100, n_tau=401)


class Archive:
    """Writes the layout of TRIQS 2 or of TRIQS 3.2."""

    def __init__(self, old):
        self.old = old

    def tag(self, node, name):
        node.attrs["TRIQS_HDF5_data_scheme" if self.old else "Format"] = np.bytes_(name) if self.old else name

    def green(self, parent, name, values, mesh):
        if mesh == "MeshImFreq" and not self.old:
            values = np.concatenate([values[::-1].conj().transpose(0, 2, 1), values])
        for block, part in BLOCKS.items():
            gf = parent.create_group(f"{name}/{block}")
            gf["data"] = np.stack([values.real, values.imag], axis=-1)[:, part, part]
            gf["data"].attrs["__complex__"] = "1"
            place = "mesh/domain" if self.old else "mesh"
            gf[f"{place}/beta"], gf[f"{place}/statistic"], gf["mesh/positive_freq_only"] = (
                5.0,
                "F",
                int(self.old),
            )
            self.tag(gf["mesh"], mesh)
        parent[name]["block_names"] = np.array(list(BLOCKS), "S")
        self.tag(parent[name], "BlockGf")

    def g0(self, parent, name, model):
        inverse = (
            1j * SOLUTION.omega[:, None, None] * np.eye(3) - model.h - model.bath.delta_iw(SOLUTION.omega)
        )
        self.green(parent, name, np.linalg.inv(inverse), "MeshImFreq")

    def operator(self, parent, name, operator):
        modes, records = ["up_1", "dn_0", "up_0"], []
        for monomial, value in operator.terms.items():
            indices = [(modes.index(flavor) + 1) * (1 if creates else -1) for creates, flavor in monomial]
            records.append((33066753, value.real, value.imag, (indices + [0, 0])[:4]))
        parent[name] = np.array(
            records, [("is_real", "i4"), ("re", "f8"), ("im", "f8"), ("op_indices", "i8", 4)]
        )
        parent[name].attrs["fundamental_operator_set"] = np.array(
            [[f"s{m[:2]}", f"i{m[3]}"] for m in modes], "S"
        )
        self.tag(parent[name], "Operator")

    def solver(self, parent, name, model, delta_interface=False):
        solver = parent.create_group(name)
        self.tag(solver, "CTHYB_SolverCore")
        solver["constr_parameters/beta"] = 5.0
        for i, (block, labels) in enumerate(STRUCTURE.items()):
            pair = solver.create_group(f"constr_parameters/gf_struct/{i}")
            pair["0"] = block
            pair.update({f"1/{k}": int(k) for k in labels} if self.old else {"1": len(labels)})
        one_body = sum(v * c_dag(FLAVORS[a]) * c(FLAVORS[b]) for (a, b), v in np.ndenumerate(model.h))
        self.operator(solver, "solve_parameters/h_int", model.interaction)
        self.green(solver, "Delta_tau", model.bath.delta_tau(SOLUTION.tau), "MeshImTime")
        self.green(solver, "container_set/G_tau", SOLUTION.g_tau, "MeshImTime")
        if delta_interface:
            self.operator(solver, "solve_parameters/h_loc0", one_body)
            return
        self.g0(solver, "G0_iw", model)
        if not self.old:
            self.operator(solver, "h_loc", model.interaction + one_body)


@pytest.mark.parametrize("old, delta_interface", [(True, False), (False, False), (False, True)])
@pytest.mark.parametrize("model", [MODEL, BANDS], ids=["sites", "bands"])
def test_a_solver_anywhere_in_every_layout(tmp_path, old, delta_interface, model):
    with h5py.File(tmp_path / "archive", "w") as file:
        Archive(old).solver(file, "runs/mine/S", model, delta_interface)
    problem = import_problem(tmp_path / "archive")
    assert problem.model.flavors == tuple(FLAVORS) and problem.model.bath.is_discrete == (model is MODEL)
    assert_same_physics(problem.model, model, 1e-12 if model is MODEL else 1e-7)
    np.testing.assert_allclose(problem.stored.g_iw[:16, :2, :2], SOLUTION.g_iw[:16, :2, :2], atol=1e-3)
    assert np.isnan(problem.stored.g_iw[:, 0, 2]).all() and not any(
        "differs" in note for note in problem.notes
    )


def test_several_solvers_a_later_g0_and_a_truncation(tmp_path):
    path, archive = tmp_path / "archive", Archive(False)
    with h5py.File(path, "w") as file:
        for name in ("first", "second", "third"):
            archive.solver(file, name, MODEL)
        del file["second/G0_iw"]
        archive.g0(file["second"], "G0_iw", BANDS)
        file["third/solve_parameters/loc_n_max"] = 2
    with pytest.raises(InputError, match="--group; the archive holds /first, /second, /third"):
        import_problem(path)
    problem = import_problem(path, group="second")
    assert_same_physics(problem.model, MODEL)
    assert "G0_iw differs" in problem.notes[1]
    with pytest.raises(InputError, match="loc_n_max"):
        import_problem(path, group="third")


def test_solid_dmft_with_a_choice_of_impurity_and_iteration(tmp_path):
    path, archive = tmp_path / "archive", Archive(False)
    with h5py.File(path, "w") as file:
        file["DMFT_input/general_params/solver_type"] = "cthyb"
        for i in (0, 1):
            archive.operator(file, f"DMFT_input/h_int/{i}", MODEL.interaction * i)
            file.update(
                {f"DMFT_input/block_structure/gf_struct_solver/{i}/{k}": len(v) for k, v in STRUCTURE.items()}
            )
        archive.g0(file, "DMFT_results/it_1/G0_freq_1", MODEL)
        archive.green(file, "DMFT_results/it_1/Gimp_freq_1", SOLUTION.g_iw, "MeshImFreq")
        archive.g0(file, "DMFT_results/last_iter/G0_freq_1", BANDS)
        archive.solver(file, "DMFT_input/solver/it_2/S_1", MODEL)
    with pytest.raises(InputError, match="--impurity; the file holds 0, 1"):
        import_problem(path)
    with pytest.raises(InputError, match="holds no G0_freq_0"):
        import_problem(path, impurity=0)
    assert_same_physics(import_problem(path, impurity=1).model, BANDS, 1e-6)
    for iteration in (1, 2):
        problem = import_problem(path, impurity=1, iteration=iteration)
        assert_same_physics(problem.model, MODEL)
        assert problem.model.bath.is_discrete and problem.stored.estimator == "resampling"
