"""An Equinox network corrects each phase's free energy. It never sees the L/D it is judged on."""

import functools
import sys
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxrods as rods
from jaxrods.data import Dataset, shipped
from jaxrods.fitting import Loss

jax.config.update("jax_enable_x64", True)
LEFT_OUT, WIDTH = 5.0, 8


def correction(k: int, eta: jax.Array, l_over_d: jax.Array, params: Any) -> jax.Array:
    """It starts at η², so that the ideal gas is left alone."""
    features = jnp.stack([3 * eta - 1.5, 3 / (1 + l_over_d) - 0.6])
    return eta**2 * params["network"].value(features)[k]


PHASES = [phase.plus(functools.partial(correction, k)) for k, phase in enumerate(rods.PHASES)]


def with_network(network: eqx.nn.MLP) -> Any:
    return {"rods": rods.Params(), "network": rods.Shared(network)}


def untrained() -> eqx.nn.MLP:
    """Its last layer is zero, so that it starts as the paper's model."""
    network = eqx.nn.MLP(2, len(PHASES), WIDTH, 1, jnp.tanh, key=jax.random.key(0))
    last = network.layers[-1]
    return eqx.tree_at(lambda x: x.layers[-1], network, jax.tree.map(jnp.zeros_like, last))


def main(folder: str = ".", *, steps: int = 3000) -> dict[str, np.ndarray]:
    start, pressures, pairs = untrained(), shipped().pressures, shipped().coexistence
    seen = Dataset(pressures[pressures.l_over_d != LEFT_OUT], pairs[pairs.l_over_d != LEFT_OUT])
    unseen = Dataset(pressures[pressures.l_over_d == LEFT_OUT], pairs[pairs.l_over_d == LEFT_OUT])
    # Each coexistence row is a binodal, solved anew at each step and differentiated implicitly.
    train, judge = (Loss(data, with_network(start), phases=PHASES) for data in (seen, unseen))
    optimizer = optax.adamw(optax.cosine_decay_schedule(0.03, steps), weight_decay=0.01)

    @eqx.filter_jit
    def step(network: Any, state: Any) -> Any:
        gradient = eqx.filter_grad(lambda network: train(with_network(network)))(network)
        updates, state = optimizer.update(gradient, state, eqx.filter(network, eqx.is_array))
        return eqx.apply_updates(network, updates), state

    network, state = start, optimizer.init(eqx.filter(start, eqx.is_array))
    for _ in range(steps):
        network, state = step(network, state)

    scores, ax = {}, plt.subplots(layout="constrained")[1]
    ends = np.cumsum([len(unseen.pressures), 3 * len(unseen.coexistence)])
    for label, model, marker in (("paper", start, "x"), ("corrected", network, "o")):
        single, coexisting, _ = np.split(np.asarray(judge.residuals(with_network(model))), ends)
        scores[label] = rms = np.sqrt([np.mean(single**2), np.mean(coexisting**2)])
        print(f"{label}: RMS residuals of {rms[0]:.2f} in pressures and {rms[1]:.2f} in binodals")
        ax.plot(unseen.pressures.eta, single, marker, label=label)
    ax.axhline(0, color="k", lw=0.8)
    ax.set(xlabel=r"simulated $\eta$", ylabel=r"(model $\eta$ − simulated $\eta$) / error")
    ax.set_title(f"Pressures at $L/D$ = {LEFT_OUT:g}, which was left out of training")
    ax.legend()
    plt.savefig(Path(folder, "neural_correction.png"), dpi=110)
    return scores


if __name__ == "__main__":
    main(*sys.argv[1:2])
