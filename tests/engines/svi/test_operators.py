"""The torch operators against DOLFINx's own assembly of forms that are written here."""

import gc
import sys
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import torch
import ufl
from dolfinx import fem, mesh
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import mevi_fenics as mevi

DENSITY, FREQUENCIES = 0.3, (0.5, 0.8)
TRACTION = np.array([0.2, -0.4, 0.1])


def box(gdim, n=2):
    if gdim == 2:
        return mesh.create_unit_square(MPI.COMM_SELF, n + 1, n)
    return mesh.create_unit_cube(MPI.COMM_SELF, n, 1, 1)


def problem(law, msh, degree=1):
    """Two experiments with a load on top, free sides, and an unknown traction elsewhere."""
    gdim, rng = msh.geometry.dim, np.random.default_rng(0)
    width = law.balance.components(gdim)
    points = rng.random((130, gdim))
    values = 0.01 * np.sin(points @ rng.random((gdim, width))) * (1 + 0.5j if law.complex else 1)
    loads = [mevi.Boundary("top", TRACTION[:width].tolist()), mevi.Boundary(["left", "right"])]
    experiments = [
        mevi.Experiment(mevi.Observations(points, f * values), frequency=f, boundaries=loads) for f in FREQUENCIES
    ]
    return mevi.Problem(law, experiments, mesh=msh, degree=degree, density=DENSITY)


def random(ops, *batch):
    rng = np.random.default_rng(1)
    shapes = {0.01: ops.field_shape, 0.3: ops.parameter_shape, 1.0: ops.stress_shape}
    return [torch.tensor(size * rng.standard_normal((*s, *batch)), requires_grad=True) for size, s in shapes.items()]


def function(V, values):
    result = fem.Function(V)
    result.x.array[:] = values.detach().numpy().ravel()
    return result


def assembled(form):
    return fem.assemble_vector(fem.form(form)).array


def measures(msh, degree):
    """The rule of the stress points, and the top."""
    facets = mesh.locate_entities_boundary(msh, msh.topology.dim - 1, lambda x: np.isclose(x[1], 1))
    top = ufl.ds(msh, subdomain_data=mesh.meshtags(msh, msh.topology.dim - 1, facets, 1))(1)
    return ufl.dx(msh, degree=max(1, 2 * degree - 2)), top


def weighed(V):
    x = V.tabulate_dof_coordinates()
    unknown = np.isclose(x[:, 1], 0) | (V.mesh.geometry.dim == 3) & np.isclose(x[:, 2] * (1 - x[:, 2]), 0)
    return np.repeat(~unknown, V.dofmap.bs)


def hooke(u, modulus, poisson):
    shear, lame = modulus / (2 + 2 * poisson), modulus * poisson / (1 + poisson) / (1 - 2 * poisson)
    return 2 * shear * ufl.sym(ufl.grad(u)) + lame * ufl.div(u) * ufl.Identity(len(u))


def rubber(u, m):
    F = ufl.Identity(2) + ufl.grad(u)
    J, inverse = ufl.det(F), ufl.inv(F).T
    shape = J ** (-2 / 3) * (F - (ufl.inner(F, F) + 1) / 3 * inverse) / 2.6
    return ufl.exp(m[0]) * (shape + J * (J - 1) * inverse / 1.2)


LAWS = {
    "plane strain, P1": (2, 1, mevi.laws.plane_strain(0.3), lambda u, m: hooke(u, ufl.exp(m[0]), 0.3)),
    "unknown ratio, P2": (
        2,
        2,
        mevi.laws.plane_strain(None),
        lambda u, m: hooke(u, ufl.exp(m[0]), 1.5 / (1 + ufl.exp(-m[1])) - 1),
    ),
    "3D, P2": (3, 2, mevi.laws.isotropic(0.3), lambda u, m: hooke(u, ufl.exp(m[0]), 0.3)),
    "neo-Hookean": (2, 1, mevi.laws.neo_hookean(0.3), rubber),
}


def check_against_dolfinx(ops, stress, degree):
    """The balance's residual under the law, and its gradients by the field and the parameters."""
    V, (field, parameters, _) = ops.V, random(ops)
    Q = fem.functionspace(V.mesh, ("DG", 0, ops.parameter_shape[1:]))
    weights = torch.tensor(np.random.default_rng(2).standard_normal(ops.field_shape) * weighed(V))
    u, m, v = function(V, field), function(Q, parameters), ufl.TestFunction(V)
    dx, top = measures(V.mesh, degree)
    form = ufl.inner(stress(u, m), ufl.grad(v)) * dx - ufl.dot(ufl.as_vector(TRACTION[: len(u)].tolist()), v) * top
    form -= DENSITY * (2 * np.pi * FREQUENCIES[1]) ** 2 * ufl.dot(u, v) * ufl.dx

    residual = ops.balance_residual(field, ops.stress(field, parameters), experiment=1)
    np.testing.assert_allclose(residual.detach(), assembled(form) * weighed(V), atol=1e-12)
    work = ufl.action(form, function(V, weights))
    for gradient, unknown in zip(torch.autograd.grad(residual @ weights, (field, parameters)), (u, m), strict=True):
        np.testing.assert_allclose(gradient.ravel(), assembled(ufl.derivative(work, unknown)), atol=1e-10)


@pytest.mark.parametrize("name", LAWS)
def test_residuals_and_gradients_equal_dolfinx(name):
    gdim, degree, law, stress = LAWS[name]
    check_against_dolfinx(mevi.torch_operators(problem(law, box(gdim), degree)), stress, degree)


def test_a_users_nonlinear_law_equals_dolfinx():
    msh = box(2)
    x, constant, age = (
        ufl.SpatialCoordinate(msh),
        fem.Constant(msh, 0.7),
        fem.Function(fem.functionspace(msh, ("P", 1))),
    )
    age.interpolate(lambda x: 1 + x[0] * x[1])

    def stress(strain, stiffness, hardening):
        size, swelling = ufl.sqrt(ufl.inner(strain, strain) + 1e-4), ufl.tr(strain)
        opening = ufl.conditional(ufl.And(swelling > 0, x[0] < 0.6), ufl.tanh(9 * swelling), constant * swelling)
        factor = ufl.max_value(ufl.exp(hardening * size), 1.05) + ufl.ln(age + size) * abs(ufl.sin(strain[0, 1]))
        return stiffness * (factor * strain + (opening + age.dx(0) * ufl.atan(size) ** 1.5) * ufl.Identity(2))

    law = mevi.Law(stress=stress, parameters=[mevi.Parameter("stiffness"), mevi.Parameter("hardening", initial=1)])
    ops = mevi.torch_operators(problem(law, msh, 2))
    check_against_dolfinx(ops, lambda u, m: stress(ufl.sym(ufl.grad(u)), ufl.exp(m[0]), ufl.exp(m[1])), 2)


def test_complex_amplitudes_equal_dolfinx():
    ops = mevi.torch_operators(problem(mevi.laws.viscoelastic(mevi.laws.antiplane_shear()), box(2)))
    V, (field, parameters, _) = ops.V, random(ops)
    real, imaginary = (function(V, part) for part in field.view(-1, 2).T)
    m, v = function(fem.functionspace(V.mesh, ("DG", 0, (2,))), parameters), ufl.TestFunction(V)
    inertia, top = DENSITY * (2 * np.pi * FREQUENCIES[0]) ** 2, measures(V.mesh, 1)[1]
    forms = [
        (ufl.exp(m[0]) / 3 * ufl.dot(ufl.grad(a) + loss * ufl.grad(b), ufl.grad(v)) - inertia * a * v) * ufl.dx
        for a, b, loss in ((real, imaginary, -m[1]), (imaginary, real, m[1]))
    ]
    expected = np.column_stack([assembled(forms[0] - TRACTION[0] * v * top), assembled(forms[1])])
    residual = ops.balance_residual(field, ops.stress(field, parameters), 0).detach().view(-1, 2)
    np.testing.assert_allclose(residual, expected * weighed(V)[:, None], atol=1e-12)


@pytest.fixture(scope="module")
def plain():
    return problem(mevi.laws.plane_strain(0.3), box(2))


def test_the_matrices_are_sparse_and_sample_a_linear_field(plain):
    ops = mevi.torch_operators(plain, dtype=torch.float32)
    for operator in (ops.strain, ops.divergence, ops.mass, ops.jumps, *ops.observe):
        assert operator.matrix.layout == operator.transpose.layout == torch.sparse_csr
        assert operator.matrix.dtype == torch.float32
        assert torch.equal(operator.matrix.to_dense().T, operator.transpose.to_dense())
    field = torch.tensor(ops.V.tabulate_dof_coordinates()[:, :2].ravel(), dtype=torch.float32)
    tensors = torch.tensordot((ops.strain @ field).view(-1, 3), ops.basis, 1)
    torch.testing.assert_close(tensors, torch.eye(2).expand_as(tensors))
    data, order = plain.experiments[1].data, ops.order[1]
    assert sorted(order.tolist()) == list(range(len(data.points))) != order.tolist()
    np.testing.assert_allclose(ops.points[1], data.points[order], atol=1e-6)
    np.testing.assert_allclose(ops.data_residual(field, 1).view(2, -1).T, (data.points - data.values)[order], atol=1e-6)


def test_the_order_skips_repeated_points_and_those_outside(plain):
    data = plain.experiments[0].data
    points = np.vstack([[[1.5, 0.5]], data.points, data.points[:3]])
    values = 0.01 * np.sin(points) * (1 - 2j)
    ops = mevi.torch_operators(replace(plain, experiments=mevi.Experiment(mevi.Observations(points, values))))
    (order,) = ops.order
    assert len(order) == len(data.points) and 0 not in order
    real, imaginary = ops.observed[0].view(2, 2, -1)
    np.testing.assert_allclose(torch.complex(real, imaginary).T, values[order])


@pytest.mark.parametrize(("poisson", "kept"), [(0.45, True), (0.499, False)])
def test_the_strain_is_modified_only_near_incompressibility(poisson, kept):
    ops = mevi.torch_operators(problem(mevi.laws.plane_strain(poisson), box(2), degree=2))
    x = ops.V.tabulate_dof_coordinates()
    swelling = (ops.strain @ torch.tensor(np.c_[x[:, 0] ** 2, 0 * x[:, 0]].ravel())).view(-1, 3, 3)[..., :2].sum(2)
    # The true one is 2x, whose values at a cell's stress points span 1/3.
    spans = swelling.amax(1) - swelling.amin(1)
    assert torch.allclose(spans, torch.tensor(1 / 3).double()) if kept else spans.max() < 0.02


def residuals(ops, field, parameters, stress):
    law = ops.constitutive_residual(field, parameters, stress)
    return ops.data_residual(field, 0), ops.balance_residual(field, stress, 0), law


def test_gradcheck(plain):
    ops = mevi.torch_operators(plain)
    assert torch.autograd.gradcheck(lambda *x: residuals(ops, *x), random(ops, 2), fast_mode=True)
    assert torch.autograd.gradgradcheck(lambda *x: residuals(ops, *x), random(ops), fast_mode=True)


@pytest.mark.parametrize("law", [mevi.laws.plane_strain(0.3), mevi.laws.neo_hookean(0.3)], ids=["linear", "nonlinear"])
def test_the_transforms_of_torch_func_give_what_autograd_gives(law):
    ops = mevi.torch_operators(problem(law, box(2)))
    unknowns, every = tuple(x.detach() for x in random(ops)), (0, 1, 2)

    def joined(*x):
        return torch.cat(residuals(ops, *x))

    def loss(*x):
        return joined(*x).square().sum()

    jacobians = torch.autograd.functional.jacobian(joined, unknowns)
    torch.testing.assert_close(torch.func.jacrev(joined, every)(*unknowns), jacobians)
    torch.testing.assert_close(torch.func.jacfwd(joined, every)(*unknowns), jacobians)
    along = sum(torch.tensordot(j, x.cos(), x.ndim) for j, x in zip(jacobians, unknowns, strict=True))
    torch.testing.assert_close(torch.func.jvp(joined, unknowns, tuple(x.cos() for x in unknowns))[1], along)
    gradients = tuple(2 * torch.tensordot(joined(*unknowns), j, 1) for j in jacobians)
    torch.testing.assert_close(torch.func.grad(loss, every)(*unknowns), gradients)
    hessian = torch.autograd.functional.hessian(lambda field: loss(field, *unknowns[1:]), unknowns[0])
    torch.testing.assert_close(torch.func.hessian(loss)(*unknowns), hessian)

    batch = [x.detach() for x in random(ops, 3)]
    torch.testing.assert_close(torch.func.vmap(joined, -1, -1)(*batch), joined(*batch))
    twice = torch.func.vmap(joined)(*(torch.stack([x, 2 * x]) for x in batch))
    torch.testing.assert_close(twice[1], joined(*(2 * x for x in batch)))


@pytest.mark.parametrize("batched", range(3))
def test_a_batch_gives_what_its_members_give(plain, batched):
    ops = mevi.torch_operators(plain)
    single, batch = random(ops), random(ops, 3)[batched]
    together = residuals(ops, *single[:batched], batch, *single[batched + 1 :])
    alone = residuals(ops, *single[:batched], batch[..., 2], *single[batched + 1 :])
    for whole, member in zip(together, alone, strict=True):
        torch.testing.assert_close(whole[:, 2] if whole.ndim == 2 else whole, member)


def test_the_backward_pass_makes_nothing_dense_and_keeps_nothing():
    ops, sizes = mevi.torch_operators(problem(mevi.laws.plane_strain(0.3), box(2, 20))), []
    unknowns = random(ops)

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            sizes.extend(t.numel() for t in tree_leaves(result) if isinstance(t, torch.Tensor))
            return result

    def loss():
        return sum(r.square().sum() for r in residuals(ops, *unknowns))

    def live_tensors():
        gc.collect()
        return sum(type(item) is torch.Tensor for item in gc.get_objects())

    first = loss()
    with Watch():
        first.backward()
    assert max(sizes) == ops.stress_shape[0]
    before = live_tensors()
    for _ in range(50):
        loss().backward()
    assert live_tensors() == before


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_the_gpu_gives_what_the_cpu_gives(plain, tmp_path):
    cpu = mevi.torch_operators(plain)
    cpu.save(tmp_path / "operators.npz")
    unknowns = random(cpu, 2)
    expected = residuals(cpu, *unknowns)
    loaded = mevi.load_operators(tmp_path / "operators.npz", device="cuda")
    for gpu in mevi.torch_operators(plain, device="cuda"), loaded, cpu.to("cuda"):
        for here, there in zip(expected, residuals(gpu, *(x.cuda() for x in unknowns)), strict=True):
            torch.testing.assert_close(there.cpu(), here)


def test_bad_input_is_named(plain):
    for options, words in (
        ({"dtype": torch.int32}, "float32"),
        ({"device": "gpu"}, "cuda"),
        ({"device": "cuda:99"}, "cpu"),
    ):
        with pytest.raises(mevi.InputError, match=words):
            mevi.torch_operators(plain, **options)
    ops = mevi.torch_operators(plain)
    with pytest.raises(mevi.InputError, match=r"field must have shape \(24,\)"):
        ops.data_residual(torch.zeros(12, 2))
    with pytest.raises(mevi.InputError, match="batches of one size"):
        ops.stress(random(ops, 2)[0], random(ops, 3)[1])


def test_a_missing_torch_names_the_extra(plain, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("mevi_fenics.engines.svi")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "torch", None)
    for use in (lambda: mevi.torch_operators(plain), lambda: mevi.infer(plain, engine="svi")):
        with pytest.raises(mevi.InputError, match=r"\[svi\]"):
            use()
