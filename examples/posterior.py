"""A posterior for A, B and Γ_t on the shipped data, by NumPyro's NUTS through the binodals."""

import sys
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro
from numpyro.distributions import LogNormal
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxrods as rods
from jaxrods.data import shipped
from jaxrods.fitting import Errors, Loss

jax.config.update("jax_enable_x64", True)
NAMES = ("a_smectic", "a_aaa", "a_abc", "b", "gamma_t")


def model(loss: Loss) -> None:
    paper = vars(rods.Params())
    values = {name: numpyro.sample(name, LogNormal(np.log(paper[name]), 0.2)) for name in NAMES}
    numpyro.factor("data", -loss(rods.Params(**values)))


def main(folder: str = ".", *, samples: int = 2000) -> dict[str, Any]:
    # The model misses the data by far more than the data's own errors, so they are widened.
    loss = Loss(shipped(), errors=Errors(model_eta=0.02, model_pressure=0.06), stable=False)
    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_median)
    chain = MCMC(kernel, num_warmup=samples // 2, num_samples=samples, progress_bar=False)
    chain.run(jax.random.key(0), loss)
    chain.print_summary()
    draws = jax.device_get(chain.get_samples())

    figure, panels = plt.subplots(1, len(NAMES), figsize=(10, 2.4), layout="constrained")
    for ax, name in zip(panels, NAMES, strict=True):
        ax.hist(draws[name], bins=30, label="posterior")
        ax.axvline(getattr(rods.Params(), name), color="k", ls="--", label="paper")
        ax.set(xlabel=name, yticks=[])
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(Path(folder, "posterior.png"), dpi=110)
    return draws


if __name__ == "__main__":
    main(*sys.argv[1:2])
