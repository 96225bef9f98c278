"""The program that an accelerator gets: exported for CUDA and TPU, and run on the CPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_coexistence import PAIRS, TABLE, assert_reference

import jaxrods as rods
from jaxrods._batches.devices import written_for

SOLVERS = {
    "binodal": lambda x, params: rods.binodal("N", "SmA", x, params),
    "phase_diagram": rods.phase_diagram,
    "equilibrium": lambda x, params: rods.equilibrium(0.48, x, params),
}


def exported(function, *args):
    # With the check on custom calls at its default, export itself refuses most of them.
    with written_for("gpu"):
        return jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*args).mlir_module()


def ways_out(module):
    """Everything in a module by which it could leave the device."""
    return re.findall(r"stablehlo\.(?:custom_call @\w+|send|recv|infeed|outfeed)", module)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(("size", "x64"), [(3, False), (8192, True)], ids=["few f32", "many f64"])
def test_value_and_gradient_need_no_host_and_nothing_that_a_tpu_lacks(name, size, x64):
    def loss(l_over_d, params):
        result = SOLVERS[name](l_over_d, params)
        return jnp.nansum(result.eta_1 + result.pressure), result

    with jax.enable_x64(x64):
        l_over_d = jax.ShapeDtypeStruct((size,), np.float64 if x64 else np.float32)
        module = exported(jax.grad(loss, (0, 1), has_aux=True), l_over_d, rods.Params())
    assert not ways_out(module)
    assert not re.search(r"complex<|bitcast_convert", module)


def test_a_host_callback_would_be_noticed():
    assert not ways_out(exported(jnp.sin, np.ones(3)))
    # JAX refuses to export one, in words that depend on the platform it runs on.
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        exported(lambda x: jax.pure_callback(np.sin, x, x), np.ones(3))


@pytest.mark.slow
def test_it_gives_the_references():
    # Long enough for the ladder, and with a point that only the march can tell.
    l_over_d = np.r_[np.resize(TABLE["l_over_d"], 2047), 1.0]
    params = rods.Params(a_abc=np.r_[np.full(2047, 0.239), 0.16])
    with written_for("gpu"):
        found = jax.jit(lambda *at: [SOLVERS[name](*at) for name in list(SOLVERS)[:2]])(
            l_over_d, params
        )
    assert found[1].status[-1] == rods.Status.WINDOW_EDGE
    binodal, diagram = jax.tree.map(lambda x: np.asarray(x)[: len(TABLE["l_over_d"])], found)
    assert_reference(binodal, ("N", "SmA"))
    for pair in PAIRS:
        assert_reference(diagram.transition(*pair), pair)
