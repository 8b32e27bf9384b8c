"""The loop that trains a classifier of complexes, and its predictions.

A model maps the inputs of one member to logits. A batch is a pair: indices into the data set, and the padded inputs.
"""

import equinox as eqx
import jax
import numpy as np
import optax

OPTIMISER = optax.adam(5e-3)


def held_out_fifth(count, seed):
    """A mask of the members that no gradient sees."""
    return np.random.default_rng(seed).permutation(count) < count // 5


def initial_state(model):
    return OPTIMISER.init(eqx.filter(model, eqx.is_array))


@eqx.filter_jit
def step(model, state, inputs, classes, trains):
    def loss(model):
        logits = jax.vmap(model)(*inputs)
        losses = optax.softmax_cross_entropy_with_integer_labels(logits, classes)
        return (losses * trains).mean(), logits

    (value, logits), gradient = eqx.filter_value_and_grad(loss, has_aux=True)(model)
    updates, state = OPTIMISER.update(gradient, state)
    return eqx.apply_updates(model, updates), state, value, logits


def for_each_member(values, inputs):
    """The values of a batch's real members, and zeros for the empty ones that fill up a short batch."""
    size = len(jax.tree.leaves(inputs)[0])
    filling = np.zeros((size - len(values), *values.shape[1:]), values.dtype)
    return np.concatenate([values, filling])


def epoch(model, state, batches, classes, held_out):
    losses = []
    for indices, inputs in batches:
        targets = for_each_member(classes[indices], inputs)
        trains = for_each_member(~held_out[indices], inputs)
        model, state, loss, _ = step(model, state, inputs, targets, trains)
        losses.append(loss)
    assert np.isfinite(jax.device_get(losses)).all()
    return model, state


def predictions(model, batches, count):
    """The class of each member. They come from the training step, whose update is dropped, to save a compilation."""
    state, predicted = initial_state(model), np.full(count, -1)
    for indices, inputs in batches:
        zeros = for_each_member(np.zeros(0, np.int32), inputs)
        *_, logits = step(model, state, inputs, zeros, zeros.astype(bool))
        predicted[indices] = np.asarray(logits).argmax(axis=1)[: len(indices)]
    return predicted
