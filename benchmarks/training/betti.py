"""The Betti numbers of three-dimensional pseudomanifolds, from message passing and from rules that learn nothing."""

from collections import Counter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jres

from .. import inputs
from ..harness import once, row, seconds, table
from . import classifier

EPOCHS, WIDTH, ROUNDS, SEED = 20, 8, 2, 0
DEGREES = 1, 2, 3


class Model(eqx.Module):
    """In each round every simplex hears its faces and its cofaces. The last layers also see the face counts."""

    rounds: list[list[eqx.nn.Linear]]
    out: eqx.nn.MLP

    def __init__(self, key, classes):
        keys = iter(jax.random.split(key, 4 * ROUNDS + 1))
        sizes = [2] + [WIDTH] * (ROUNDS - 1)
        self.rounds = [[eqx.nn.Linear(3 * size, WIDTH, key=next(keys)) for _ in range(4)] for size in sizes]
        self.out = eqx.nn.MLP(4 * WIDTH + 4, classes, 64, 1, key=next(keys))

    def __call__(self, nets, r, counts):
        incidence = {p: abs(nets[p].boundary) for p in DEGREES}
        masks = [nets[1].face_mask, *(nets[p].mask for p in DEGREES)]
        values = [jnp.zeros(len(masks[0])), *(r[p] for p in DEGREES)]
        x = [jnp.column_stack([mask, value]) for mask, value in zip(masks, values)]

        for layers in self.rounds:
            # A p-simplex has p + 1 faces, and dividing by that keeps the messages of all degrees to a like size.
            from_faces = [jnp.zeros_like(x[0]), *(incidence[p].T @ x[p - 1] / (p + 1) for p in DEGREES)]
            from_cofaces = [*(incidence[p] @ x[p] / (p + 1) for p in DEGREES), jnp.zeros_like(x[3])]
            heard = [jnp.hstack(parts) for parts in zip(x, from_faces, from_cofaces)]
            x = [jax.nn.leaky_relu(jax.vmap(layer)(each)) for layer, each in zip(layers, heard)]

        means = [mask @ each / jnp.maximum(mask.sum(), 1) for mask, each in zip(masks, x)]
        return self.out(jnp.concatenate([*means, counts]))


def standardised(arrays, held_out):
    """Each member's array, less the mean and over the deviation of those that train."""
    seen = np.concatenate([array for array, is_held_out in zip(arrays, held_out) if not is_held_out])
    mean, deviation = seen.mean(axis=0), seen.std(axis=0)
    return [(array - mean) / np.where(deviation > 0, deviation, 1) for array in arrays]


def padded_batches(complexes, resistances, counts, held_out):
    """The networks, resistances and face counts of each batch."""
    features = {p: standardised([r[p] for r in resistances], held_out) for p in DEGREES}
    counts = np.vstack(standardised(counts[:, None].astype(np.float32), held_out))
    for indices, nets in jres.batches(complexes, DEGREES, batch_size=32, max_shapes=1, key=jax.random.key(SEED)):
        r = {p: jres.pad(nets[p], [features[p][i] for i in indices]) for p in DEGREES}
        yield indices, (nets, r, classifier.for_each_member(counts[indices], nets))


def without_resistance(batches):
    """The same batches with zeros for r, so that the same model and compiled step serve."""
    return [(indices, (nets, jax.tree.map(jnp.zeros_like, r), counts)) for indices, (nets, r, counts) in batches]


def by_message_passing(batches, classes, held_out):
    model = Model(jax.random.key(SEED), int(classes.max()) + 1)
    state = classifier.initial_state(model)
    for _ in range(EPOCHS):
        model, state = classifier.epoch(model, state, batches, classes, held_out)
    return classifier.predictions(model, batches, len(classes))


def commonest(classes):
    return Counter(classes).most_common(1)[0][0]


def by_face_counts(counts, classes, held_out):
    """The commonest class among the training members with the same face counts, or among all if there is none."""
    known_counts, known = counts[~held_out], classes[~held_out]
    alike = [known[(known_counts == own).all(axis=1)] for own in counts]
    return np.array([commonest(each if len(each) else known) for each in alike])


def by_sums(counts, resistances):
    """With unit weights r sums to the rank of B_p, and β_p = n_p − rank B_p − rank B_{p+1}."""
    ranks = np.rint([[0, *(r[p].sum() for p in DEGREES), 0] for r in resistances])
    return counts - ranks[:, :-1] - ranks[:, 1:]


def main():
    files = sorted((inputs.DATA / "pseudomanifolds").glob("*.txt"))
    if not files:
        return
    complexes = [K for file in files for K in jres.read_all(file).values()]
    counts = np.array([[len(K.simplices(p)) for p in range(4)] for K in complexes])
    # The labels come from exact elimination, so they owe nothing to r. Each distinct row of them is a class.
    betti = np.array([[K.betti(p) for p in range(4)] for K in complexes])
    betti_of_class, classes = np.unique(betti, axis=0, return_inverse=True)
    classes = classes.astype(np.int32)

    held_out = classifier.held_out_fifth(len(complexes), SEED)
    orientable = held_out & (betti[:, 3] == 1)
    headings = "accuracy: training", f"{held_out.sum()} held out", f"the {orientable.sum()} orientable ones of those"
    table(f"All Betti numbers of {len(complexes):,} pseudomanifolds", "predicted by", *headings, "training time")

    def report(name, predicted, duration=None):
        right = (predicted == betti).all(axis=1)
        shares = [f"{right[members].mean():.1%}" for members in (~held_out, held_out, orientable)]
        row(name, *shares, seconds(duration) if duration else "")

    report("the commonest class", betti_of_class[commonest(classes[~held_out])])
    report("the commonest class for the face counts", betti_of_class[by_face_counts(counts, classes, held_out)])

    resistances = jres.all_resistances(complexes, progress=False)
    batches = list(padded_batches(complexes, resistances, counts, held_out))
    for name, given in {"message passing": without_resistance(batches), "message passing with r": batches}.items():
        predicted, duration = once(by_message_passing, given, classes, held_out)
        report(name, betti_of_class[predicted], duration)
    report("the sums of r, with no learning", by_sums(counts, resistances))
