"""Settings for every test and doctest."""

import gc
import os

import jax
import pytest

# Compiling takes most of the tests' time, so they ask for quick code generation. test_install.py
# checks optimised code against the references, and `XLA_FLAGS= make test` optimises everything.
_QUICK = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK)
os.environ["JAXRODS_NO_CACHE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(50_000, 20, 20)  # tracing makes objects by the million

# Tests that use the same compiled functions go to the same process.
_SHARING = {
    "jaxrods": "manual",
    "test_docs.py": "manual",
    "test_commands.py": "manual",
    "test_plots.py": "manual",
    "test_depletion.py": "manual",
    "test_lab.py": "manual",
    "test_samples.py": "manual",
    "test_tables.py": "manual",
    "calibrated": "manual",
}


@pytest.fixture(autouse=True)
def _optimised_where_it_pays(request, monkeypatch):
    """These groups solve enough points for optimised direct calls to be the quicker."""
    from helpers import OPTIMISED

    from jaxrods._batches import devices

    if request.node.get_closest_marker("xdist_group").args[0] in ("manual", "fit"):
        options = devices.wanted_options
        monkeypatch.setattr(devices, "wanted_options", lambda aim: OPTIMISED | options(aim))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        parts = item.path.relative_to(config.rootpath).parts
        name = parts[parts[0] == "tests"]
        item.add_marker(pytest.mark.xdist_group(_SHARING.get(name, name)))
