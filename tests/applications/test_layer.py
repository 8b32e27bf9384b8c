import io

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, assert_close

KEY = jax.random.key(0)


def test_features_follow_their_formulas():
    K, layer = reference.reweighted(reference.HOLED, 0), jres.ResistanceLayer(3, heads=2, key=KEY)
    layer = eqx.tree_at(lambda layer: layer.offset, layer, jnp.arange(3.0))
    b, w = reference.boundary(K, 1), np.asarray(K.weights(1))
    inverse, part = reference.pinv(b * w @ b.T), K.simplices(0)[:, 0] // 10
    r, pairs = np.diag(b.T @ inverse @ b), np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse
    simplex, bias = layer(jres.Network(K, 1))
    assert_close(simplex, np.column_stack([np.log(r), w * r]) @ np.asarray(layer.matrix) + np.arange(3))
    assert_close(bias, [np.where(part[:, None] == part, -slope * np.log1p(pairs), -4 * slope) for slope in (1, 0.5)])


def released_file(heads, *more):
    """The first release wrote these four arrays, one after another, even with no heads."""
    arrays, file = (
        [np.arange(6.0).reshape(2, 3), np.ones(3), np.full(heads, 2.0), np.full(heads, 3.0), *more],
        io.BytesIO(),
    )
    for array in arrays:
        np.save(file, array)
    file.seek(0)
    return arrays, file


@pytest.mark.parametrize("heads", [0, 2])
def test_released_layers_load(heads):
    arrays, file = released_file(heads)
    loaded = eqx.tree_deserialise_leaves(file, jres.ResistanceLayer(3, heads, key=KEY))
    assert [x.tolist() for x in jax.tree.leaves(loaded)] == [x.tolist() for x in arrays if x.size]


def test_a_released_model_with_leaves_after_a_layer_without_heads_loads():
    arrays, file = released_file(0, np.full(5, 7.0))
    model = jres.ResistanceLayer(3, key=KEY), jnp.zeros(5)
    layer, after = jres.ResistanceLayer.load_first_format(file, model)
    assert jax.tree.structure((layer, after)) == jax.tree.structure(model)
    assert (layer.matrix.tolist(), after.tolist()) == (arrays[0].tolist(), arrays[-1].tolist())


@pytest.mark.slow
@pytest.mark.parametrize("heads", [0, 2])
def test_orbax_saves_and_restores(heads, tmp_path):
    import orbax.checkpoint

    layer, other = (jres.ResistanceLayer(3, heads, key=key) for key in jax.random.split(KEY))
    with orbax.checkpoint.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "layer", layer)
        checkpointer.wait_until_finished()
        assert eqx.tree_equal(checkpointer.restore(tmp_path / "layer", other), layer)


@pytest.mark.slow
def test_the_layer_trains_in_a_flax_model():
    from flax import linen, nnx

    class Linen(linen.Module):
        @linen.compact
        def __call__(self, net):
            return self.param("layer", lambda key: jres.ResistanceLayer(1, key=key))(net).simplex.sum()

    class Nnx(nnx.Module):
        def __init__(self):
            self.layer = nnx.Param(jres.ResistanceLayer(1, key=KEY))

    net, r = jres.Network(GRAPH, 1), np.diag(reference.resistance_matrix(GRAPH, 1))
    by_linen = jax.grad(Linen().apply)(Linen().init(KEY, net), net)["params"]["layer"]
    by_nnx = nnx.grad(lambda model: model.layer.get_value()(net).simplex.sum())(Nnx())["layer"].get_value()
    for gradient in (by_linen, by_nnx):
        assert_close(gradient.matrix[:, 0], [np.log(r).sum(), 11])
