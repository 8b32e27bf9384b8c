"""Gates that saturate: what they cost beside even weights, and the error along a training run."""

import os
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jres

from . import complexes, epochs, inputs
from .harness import compiled, in_turn, once, row, seconds, table, times

SHUT_SHARE = 0.8
STEPS, CHECK_EVERY = 75, 15
SPREADS = {"even": 4.0, "1e6": 1e6, "1e12": 1e12}


def gates(m, shut):
    random = np.random.default_rng(0)
    return jnp.asarray(random.uniform(0.5, 1, m) * np.where(random.random(m) < SHUT_SHARE, shut, 1), jnp.float32)


def one_complex():
    levels = 1e-6, 1e-12, 1e-20, 1e-36, 0
    title = f"Value and gradient in float32 with {SHUT_SHARE:.0%} of the gates shut, over the time on even weights"
    table(title, "triangles of", "even", *(f"{level:g}" for level in levels))
    for name in filter(inputs.available, ("email-Enron", "PGP")):
        net = jres.Network(inputs.triangles(name), 2, allow_zero=True)
        m = len(net.weights)
        step, _ = compiled(jax.value_and_grad(complexes.jres_loss), gates(m, 1), net)
        sides = [(lambda w, step=step, net=net: step(w, net), gates(m, level).copy) for level in (1, *levels)]
        even, *others = in_turn(*sides)
        row(name, seconds(even), *(times(time / even) for time in others))


def training():
    """Adam pushes most gates shut. The reference is another method: the heavy basis in plain JAX, in float64."""
    K = inputs.triangles("email-Enron")
    net = jres.Network(K, 2)
    with mock.patch.dict(os.environ, JRES_NATIVE_LOOPS="0"), jax.enable_x64(True):
        reference = jres.Network(K, 2, solver=jres.Stable())
    targets = jnp.asarray(np.random.default_rng(0).random(len(net.weights)) > SHUT_SHARE, jnp.float32)
    optimiser = optax.adam(1.0)

    def loss(logits, net):
        w = jax.nn.sigmoid(logits)
        r = jres.resistance(net.with_weights(w))
        return jnp.sum((w * r - targets) ** 2) + jnp.sum((1 - targets) * logits) / 100, (w, r)

    @jax.jit
    def step(logits, state, net):
        gradient, results = jax.grad(loss, has_aux=True)(logits, net)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(logits, updates), state, results

    table("Training sigmoid gates on email-Enron's triangles", "step", "least gate", "time", "largest error of r")
    logits = jnp.zeros(len(targets))
    state = optimiser.init(logits)
    for number in range(1, STEPS + 1):
        (logits, state, (w, r)), time = once(step, logits, state, net)
        if number % CHECK_EVERY == 0:
            w, r = np.asarray(w, float), np.asarray(r, float)
            with jax.enable_x64(True):
                exact = np.asarray(jres.resistance(reference.with_weights(w)))
            row(number, f"{w.min():.0e}", seconds(time), f"{np.abs(r / exact - 1).max():.0e}")


def data_set():
    table("An epoch of protein triangles, over the time on even weights", "even", *list(SPREADS)[1:])
    members = complexes.enzymes()
    side = epochs.on_data_set("jres", members, 2)
    counts = [len(K.weights(2)) for K in members]
    work = [(side.epoch, side.arguments(epochs.drawn(counts, spread)).copy) for spread in SPREADS.values()]
    side.epoch(work[0][1]())
    even, *others = in_turn(*work, least=epochs.ROUNDS)
    row(seconds(even), *(times(time / even) for time in others))


def main():
    with jax.enable_x64(False):
        one_complex()
        if inputs.available("ENZYMES"):
            data_set()
        if inputs.available("email-Enron"):
            training()
