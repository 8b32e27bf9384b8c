"""`to_torch` against the same formulas in PyTorch itself."""

import copy
import dataclasses
import functools
import gc
import pickle
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close
from torch_geometric import EdgeIndex
from torch_geometric.data import Data

import jres
from jres._interface.pytorch import exchange
from tests import reference

K = jres.Complex([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3), (1, 2, 4)])


def resistance(w, net):
    return jres.resistance(net.with_weights(w))


def by_pinv(w, K, p):
    B = torch.tensor(reference.boundary(K, p), dtype=torch.float64)
    return (B.T @ torch.linalg.pinv(B * w.double() @ B.T, rtol=1e-12, hermitian=True) @ B).diagonal()


def network(p):
    """In float32, whatever the setting under which K was built."""
    return jres.Network(jres.Complex(K.simplices(2)), p)


def leaf(*shape, dtype=torch.float32):
    values = np.random.default_rng(0).uniform(0.5, 2, shape)
    return torch.tensor(values).to(dtype).requires_grad_()


def value_and_gradient(function, x):
    value = function(x)
    return value, *torch.autograd.grad(value.sin().sum(), x)


exp = jres.to_torch(jnp.exp)


@pytest.mark.parametrize(("p", "closed_over"), [(1, False), (2, True)])
def test_float64_tensors_get_float64_from_a_float32_network(p, closed_over):
    net = network(p)
    assert net.weights.dtype == np.float32
    w = leaf(len(net.weights), dtype=torch.float64)
    wrapped = jres.to_torch((lambda w, _: resistance(w, net)) if closed_over else resistance)

    def r(w):
        return wrapped(w, None if closed_over else net)

    assert_close(value_and_gradient(r, w), value_and_gradient(lambda w: by_pinv(w, K, p), w), rtol=1e-11, atol=1e-12)
    assert torch.autograd.gradcheck(r, w)
    assert not jax.enable_x64.value


def test_a_float32_network_does_not_narrow_a_float64_chain():
    net = network(1)
    chain = leaf(len(net.weights), dtype=torch.float64)
    B = torch.tensor(reference.boundary(K, 1), dtype=torch.float64)
    assert_close(jres.to_torch(jres.project)(net, chain), torch.linalg.pinv(B) @ B @ chain, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_narrower_weights_give_float32_and_a_gradient_of_their_own_dtype(dtype):
    net = network(1)
    w = torch.nn.Parameter(leaf(len(net.weights), dtype=dtype).detach())
    value, gradient = value_and_gradient(lambda w: jres.to_torch(resistance)(w, net), w)
    expected_value, expected_gradient = value_and_gradient(lambda w: by_pinv(w, K, 1), w)
    assert_close(value, expected_value.float())
    assert_close(gradient, expected_gradient)


def test_a_float64_network_serves_float32_tensors_with_x64_off():
    with jax.enable_x64(True):
        net = network(1)
    chain = leaf(len(net.weights))
    B = torch.tensor(reference.boundary(K, 1), dtype=torch.float64)
    expected = value_and_gradient(lambda chain: torch.linalg.pinv(B) @ B @ chain.double(), chain)
    assert_close(value_and_gradient(lambda chain: jres.to_torch(jres.project)(net, chain), chain), expected)


def test_static_values_that_are_equal_but_of_different_types():
    multiply, x = jres.to_torch(jnp.multiply), torch.tensor([True])
    assert [multiply(x, one).dtype for one in (1, 1.0, True)] == [torch.int32, torch.float32, torch.bool]


def test_float32_stays_float32_with_x64_on():
    with jax.enable_x64(True):
        x = leaf(3)
        assert_close(value_and_gradient(exp, x), value_and_gradient(torch.exp, x))


def test_a_dict_of_batches():
    graphs = [K, jres.complete_complex(4)]
    ((indices, batch),) = jres.batches([graph.simplices(1) for graph in graphs])
    w = leaf(*batch.weights.shape)
    r = jres.to_torch(lambda w, nets: jax.tree.map(jax.vmap(resistance), w, nets))({1: w}, nets={1: batch})[1]

    expected = torch.zeros_like(w)
    for row, i in enumerate(indices):
        m = len(graphs[i].simplices(1))
        expected[row, :m] = by_pinv(w[row, :m], graphs[i], 1)
    assert_close(r, expected)
    assert_close(*(torch.autograd.grad(values.square().sum(), w) for values in (r, expected)))


def test_a_layer_is_a_function_and_its_parameters_may_be_tensors():
    net, layer = network(1), jres.ResistanceLayer(2, key=jax.random.key(0))
    trained = jax.tree.map(lambda array: torch.tensor(np.asarray(array), requires_grad=True), layer)
    features = jres.to_torch(trained)(net)
    assert features.attention_bias is None
    features.simplex.sum().backward()
    r = by_pinv(torch.ones(len(net.weights)), K, 1).float()
    assert_close(trained.matrix.grad[:, 0], torch.stack([r.log().sum(), r.sum()]))


class Pair(NamedTuple):
    first: object
    second: object


def test_pytrees_keywords_and_every_kind_of_leaf():
    def function(pair, *, index, mask, power, mode, function, key):
        x, y = pair.first["x"], pair.second[0]
        chosen = function(x[index]) * mask if mode == "gather" else x
        return {"a": Pair(chosen**power * y, None), "n": [x.argmax(), x > 1], "text": mode, "key": key, "size": len(x)}

    x, y, key = leaf(4), leaf(), jax.random.key(0)
    index, mask = torch.tensor([3, 0, 3]), torch.tensor([True, False, True])
    options = {"index": index, "mask": mask, "power": 2, "mode": "gather", "function": jnp.sin, "key": key}
    result = jres.to_torch(function)(Pair({"x": x}, [y]), **options)
    expected = (x[index].sin() * mask) ** 2 * y

    assert_close(result["a"].first, expected)
    assert_close(*(torch.autograd.grad(value.sum(), (x, y)) for value in (result["a"].first, expected)))
    assert_close(result["n"], [x.argmax().int(), x > 1])
    assert (result["text"], result["size"], result["a"].second) == ("gather", 4, None)
    assert result["key"] == key


def test_results_with_no_gradient_and_calls_with_no_tensor():
    assert jres.to_torch(jnp.argmax)(leaf(3)).item() == 0
    assert jres.to_torch(lambda x: None)(leaf(3)) is None
    assert_close(exp(np.zeros(3)), torch.ones(3))
    assert_close(jres.to_torch(lambda: np.arange(2.0))(), torch.arange(2.0))


def test_one_tensor_as_two_arguments_and_two_results():
    x = leaf(3)
    first, second = jres.to_torch(lambda a, b: (a * b,) * 2)(x, x)
    first.mul_(2)
    assert_close(torch.autograd.grad((first + second).sum(), x)[0], 6 * x)


def test_an_unused_result_with_an_infinite_derivative_does_no_harm():
    x = torch.zeros(3, requires_grad=True)
    used, _ = jres.to_torch(lambda x: (2 * x, jnp.sqrt(x)))(x)
    used.sum().backward()
    assert_close(x.grad, torch.full((3,), 2.0))


def test_custom_rules_loops_and_complex_numbers():
    @jax.custom_vjp
    def square(x):
        return x * x

    square.defvjp(lambda x: (x * x, x), lambda x, g: (2 * x * g,))

    def function(x, z):
        looped, _ = jax.lax.scan(lambda carry, _: (jax.checkpoint(jnp.sin)(square(carry)), None), x, length=2)
        return looped * z**2, jnp.abs(z)

    z = torch.tensor([1 + 2j, 3 - 1j, 1j], dtype=torch.complex128).conj().requires_grad_()
    assert torch.autograd.gradcheck(jres.to_torch(function), (leaf(3, dtype=torch.float64), z))


VIEWS = {
    "transposed": lambda x: x.T,
    "strided": lambda x: x[::2, 1::2],
    "offset": lambda x: x.flatten()[1:4],
    "expanded": lambda x: x[0, :1].expand(3),
    "0-d": lambda x: x[1, 1],
    "empty": lambda x: x[:0],
    "negative": lambda x: torch.complex(x, x).conj().imag,
    "sparse": lambda x: x.to_sparse(),
    "compressed": lambda x: x.to_sparse_csr(),
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_views_and_layouts(view):
    x = leaf(4, 4)
    assert_close(
        value_and_gradient(lambda x: exp(view(x)), x), value_and_gradient(lambda x: view(x).to_dense().exp(), x)
    )


def test_a_subclass_that_wraps_its_data():
    edges = torch.tensor([[0, 1], [1, 2]])
    assert jres.to_torch(lambda edges: edges + 1)(EdgeIndex(edges)).tolist() == [[1, 2], [2, 3]]


def test_a_sparse_gradient():
    x, rows = leaf(4, 4), torch.tensor([1, 1, 3])
    losses = (torch.nn.functional.embedding(rows, f(x), sparse=f is exp).sum() for f in (exp, torch.exp))
    assert_close(*(torch.autograd.grad(loss, x) for loss in losses))


def test_changes_in_place_leave_the_gradient_at_the_old_values():
    x, factor = leaf(64), torch.full((64,), 3.0)
    shared = torch.full((64,), 2.0).numpy()  # PyTorch aligns it, so that JAX would not copy it.
    expected = 6 * x.detach() * (x.detach() ** 2).exp() * 2
    y, product = jres.to_torch(lambda x, a, b: (e := jnp.exp(x * x), e * a * b))(x, factor, shared)
    for changed in (x, y, factor):
        changed.data.zero_()
    shared[:] = 0
    product.sum().backward()
    assert_close(x.grad, expected)


def test_changing_a_result_or_a_gradient_changes_nothing_else():
    net, x, y = network(1), leaf(3), leaf(3)
    jres.to_torch(lambda net: net.weights)(net).zero_()
    assert (np.asarray(net.weights) == 1).all()

    upstream = torch.ones(3)
    jres.to_torch(jnp.add)(x, y).backward(upstream)
    x.grad.zero_()
    assert_close((y.grad, upstream), (torch.ones(3), torch.ones(3)))


def test_the_graph_is_freed_unless_it_is_retained():
    def saved():
        gc.collect()
        return [array for array in jax.live_arrays() if array.shape == (17,)]

    x = leaf(17)
    loss = exp(x).sum()
    loss.backward(retain_graph=True)
    assert saved()
    loss.backward()
    assert not saved()
    assert_close(x.grad, 2 * x.exp())
    with pytest.raises(RuntimeError, match="second time"):
        loss.backward()


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_without_gradients(mode):
    x = leaf(3)
    with mode():
        y = exp(x)
        assert not torch.is_grad_enabled()
    assert not y.requires_grad
    assert_close(y, x.exp())


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpoints(reentrant):
    x = leaf(3)
    torch.utils.checkpoint.checkpoint(lambda x: exp(x.sin()).square(), x, use_reentrant=reentrant).sum().backward()
    assert_close(x.grad, 2 * (2 * x.sin()).exp() * x.cos())


def test_a_checkpoint_frees_what_jax_has_saved():
    def bytes_held_after(forward):
        gc.collect()
        before = psutil.Process().memory_info().rss
        total = forward(x).sum()
        gc.collect()
        held = psutil.Process().memory_info().rss - before
        return held, torch.autograd.grad(total, x)[0]

    x = torch.linspace(0, 1, 4000, requires_grad=True)
    outer = jres.to_torch(lambda x: jnp.exp(x[:, None] * x[None]).sum(axis=1))  # It saves 64 MB.
    bytes_held_after(outer)
    plain, gradient = bytes_held_after(outer)
    checkpointed, same = bytes_held_after(lambda x: torch.utils.checkpoint.checkpoint(outer, x, use_reentrant=False))
    assert checkpointed < 2e7 < 6e7 < plain
    assert torch.equal(gradient, same)


def test_saved_tensors_can_be_copied_away():
    net = network(1)
    w = leaf(len(net.weights))
    expected = value_and_gradient(lambda w: jres.to_torch(resistance)(w, net), w)
    with torch.autograd.graph.saved_tensors_hooks(lambda tensor: tensor.numpy().copy(), torch.from_numpy):
        assert_close(value_and_gradient(lambda w: jres.to_torch(resistance)(w, net), w), expected)


def test_recording_is_refused():
    class Model(torch.nn.Module):
        def forward(self, x):
            return exp(x) + x

    x = torch.ones(3)
    recorders = [
        *(functools.partial(make_fx(Model(), tracing_mode=mode), x) for mode in ("real", "fake", "symbolic")),
        lambda: torch.export.export(Model(), (x,)),
        lambda: torch.fx.symbolic_trace(Model()),
    ]
    for record in recorders:
        with pytest.raises(NotImplementedError, match="cannot record it"):
            record()


@pytest.mark.parametrize("large", [np.array([2**40 + 5]), np.int64(-(2**31) - 1), np.array([2**32], np.uint64)])
def test_numpy_integers_are_not_cut(large):
    same = jres.to_torch(lambda x: x)
    with jax.enable_x64(False), pytest.raises(ValueError, match="needs 64 bits"):
        same(large)
    with jax.enable_x64(True):
        assert same(large).tolist() == large.tolist()


def test_within_torch_compile():
    x, compiled = leaf(3), torch.compile(lambda x: exp(x.sin()) * 2, backend="eager")
    assert_close(value_and_gradient(compiled, x), value_and_gradient(lambda x: x.sin().exp() * 2, x))


def test_it_can_be_copied_and_pickled_with_a_model():
    net, wrapped = network(1), jres.to_torch(resistance)
    w = leaf(len(net.weights))
    for copied in (copy.deepcopy(wrapped), pickle.loads(pickle.dumps(wrapped))):
        assert_close(copied(w, net), by_pinv(w, K, 1).float())


def test_it_compiles_once_for_each_shape_even_if_wrapped_again(compilations):
    def step(net):
        w = leaf(len(net.weights))
        jres.to_torch(resistance)(w, net).sum().backward()
        with torch.no_grad():
            assert_close(jres.to_torch(resistance)(w, net), jres.to_torch(resistance)(2 * w, net) * 2)

    first, second = network(1), jres.Network(jres.Complex(K.simplices(2) + 7), 1)
    step(first)
    before = len(compilations)
    step(second)
    assert len(compilations) == before
    jres.to_torch(lambda x: x + 1)(leaf(3))
    assert len(compilations) == before + 1


def test_a_second_derivative_is_refused_and_never_taken_for_zero():
    x = leaf(3)
    (gradient,) = torch.autograd.grad(exp(x).sum(), x, create_graph=True)
    assert_close(gradient, x.exp())
    with pytest.raises(NotImplementedError, match="second derivative"):
        (gradient.square().sum() + x.sum()).backward()
    with pytest.raises(NotImplementedError, match="second derivative"):
        torch.autograd.functional.hessian(lambda x: exp(x).sum(), x)
    with pytest.raises(NotImplementedError, match="second derivative"):
        torch.autograd.functional.jvp(exp, x, torch.ones(3))

    first_inside = jres.to_torch(jax.grad(lambda x: jnp.sum(x**3)))
    assert_close(torch.autograd.grad(first_inside(x).sum(), x)[0], 6 * x)


def test_other_transforms_are_refused():
    x = leaf(3).detach()
    for transformed in (torch.func.vmap(exp), torch.func.grad(lambda x: exp(x).sum()), torch.func.jacfwd(exp)):
        with pytest.raises(NotImplementedError, match=r"torch\.func"):
            transformed(x)
    with torch.autograd.forward_ad.dual_level(), pytest.raises(NotImplementedError, match="forward-mode"):
        exp(torch.autograd.forward_ad.make_dual(x, x))
    with pytest.raises(NotImplementedError, match="constants"):
        torch.jit.trace(lambda x: exp(x), x)
    with pytest.raises(RuntimeError, match="vectorize"):
        torch.autograd.functional.jacobian(exp, x, vectorize=True)
    with pytest.raises(Exception, match=r"to_torch could not .* 'meta'"):
        exp(torch.ones(3, device="meta"))


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_a_parameter_that_is_closed_over_never_becomes_a_constant(mode):
    net = network(1)
    w = leaf(len(net.weights))
    with mode():
        with pytest.raises(ValueError, match="as an argument"):
            jres.to_torch(lambda: resistance(w, net))()
        with pytest.raises(RuntimeError, match="requires grad"):
            jres.to_torch(lambda: jnp.asarray(w))()


@dataclasses.dataclass
class Unhashable:
    x: object


@pytest.mark.parametrize("holder", [torch.nn.Linear(1, 1), Data(x=torch.ones(1)), Unhashable(torch.ones(1))])
def test_tensors_hidden_in_an_object_are_refused(holder):
    with pytest.raises(TypeError, match=f"inside a {type(holder).__name__}"):
        jres.to_torch(lambda holder: 0)(holder)


def test_large_integers_are_never_cut_short():
    large, identity = torch.tensor([2**32 + 1]), jres.to_torch(lambda x: x)
    with pytest.raises(ValueError, match="64 bits"):
        identity(large)
    with jax.enable_x64(True):
        assert_close(identity(large), large)


def test_only_a_function_can_be_wrapped(unchecked):
    with pytest.raises(TypeError, match="takes a function"):
        jres.to_torch(jnp.ones(3))


def test_without_pytorch_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="extra 'torch'"):
        jres.to_torch(jnp.exp)


def test_a_call_runs_on_the_card_even_if_a_tensor_on_the_cpu_comes_first():
    on_cpu, elsewhere = torch.ones(()), torch.ones(3, device="meta")
    assert exchange.device_of([on_cpu, elsewhere, on_cpu]) == elsewhere.device
    assert exchange.device_of([on_cpu]) == on_cpu.device
