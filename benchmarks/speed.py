"""The package against its peers on the real survey, each fit in a process of its own. Needs the extra `peers`.

Usage: speed.py [TOOL ...], of numpyro and scan. The package uses its defaults, with any repeat after a divergence.
The peers tune as long, start from the same `target_accept`, and keep 4 x 1,000 draws. Each tool runs with an empty
cache of compiled code, and with three seeds on the cache that it filled. Only `hmm` here and in NumPyro is run cold
with all three.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

OUT = Path(__file__).parent.parent / "out" / "benchmarks" / "speed"
TARGET_ACCEPT = {"hmm": 0.9, "pooled": 0.98}
COMPARED = ("p1", "p2", "p3", "nu", "spawner_survival", "mortality_sd", "survey_sd", "p2_contrast", "transition")


def ours(name, _, seed, __):
    start = time.perf_counter()
    import nutpie  # noqa: F401

    import capelin_bayes as cb
    from capelin_bayes.inference.density import Density
    from capelin_bayes.model.design import make_design

    imported, data = time.perf_counter(), cb.load_data("barents")
    Density(make_design(data, cb.variant(name)))
    ready, fit = time.perf_counter(), cb.fit(data, name, seed=seed, progress=False)
    seconds = {"import": imported - start, "compile": ready - imported, "sampling": time.perf_counter() - ready}
    sampler, stats = fit.sampler, fit.samples.stats
    gradients = float(stats["n_steps"].sum()) * (sampler.thin + sampler.tune / sampler.draws)
    draws = {key: x.reshape(4, -1, *x.shape[1:]) for key, x in fit.theta.items()}
    # The gradients of a discarded run are not known.
    return draws, seconds, np.nan if sampler.retried else gradients, int(stats["diverging"].sum())


def one(tool, name, seed):
    import peers

    function = {"numpyro": peers.with_numpyro, "scan": peers.with_scan}.get(tool, ours)
    data = dict(np.load(OUT / "data.npz"))
    draws, seconds, gradients, divergences = function(name, data, int(seed), TARGET_ACCEPT[name])
    np.savez(OUT / f"{tool}-{name}-{seed}.npz", **draws)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = 1e6 * min(os.cpu_count(), 4) * seconds["sampling"] / gradients
    print(json.dumps(seconds | {"us_per_gradient": cost, "peak_mb": peak, "divergences": divergences}))


def measure(tool, name, seed, cache):
    folders = dict.fromkeys(("CAPELIN_BAYES_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"), cache)
    start, environment = time.perf_counter(), os.environ | folders | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    output = subprocess.check_output([sys.executable, __file__, "--one", tool, name, str(seed)], env=environment)
    return json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - start}


def main(tools):
    import pandas as pd
    from arviz_stats.base import array_stats
    from common import show

    import capelin_bayes as cb
    from capelin_bayes.model.design import make_design

    def scalars(tool, name, seed, keys=None):
        with np.load(OUT / f"{tool}-{name}-{seed}.npz") as draws:
            kept = [key for key in keys or draws if key in draws]
            return np.concatenate([draws[key].reshape(4, 1000, -1) for key in kept], axis=-1).transpose(2, 0, 1)

    OUT.mkdir(parents=True, exist_ok=True)
    design, rows = make_design(cb.load_data("barents"), cb.variant("hmm")), {}
    np.savez(OUT / "data.npz", **design.observed._asdict(), **design.series._asdict())
    for tool, name in product(["ours", *tools], TARGET_ACCEPT):
        with tempfile.TemporaryDirectory() as caches:
            cold = (1, 2, 3) if name == "hmm" and tool != "scan" else (1,)
            for state, seed in [*product(["cold"], cold), *product(["warm"], (1, 2, 3))]:
                (cache := Path(caches, str(seed if state == "cold" else 1))).mkdir(exist_ok=True)
                row = measure(tool, name, seed, str(cache))
                row["ess"] = array_stats.ess(scalars(tool, name, seed), method="bulk").min()
                pair = [scalars(each, name, seed, COMPARED) for each in (tool, "ours")]
                error = np.hypot(*(array_stats.mcse(x, method="mean") for x in pair))
                row["largest_z"] = np.abs((pair[0].mean((1, 2)) - pair[1].mean((1, 2))) / error).max()
                rows[name, tool, state, seed] = row
                print(name, tool, state, seed, {key: round(float(x), 1) for key, x in row.items()}, flush=True)
    runs = pd.DataFrame(rows).T.groupby(level=[0, 1, 2])
    table = runs.mean().assign(largest_z=runs["largest_z"].max())
    show("Speed", table.assign(per_sampling=table.eval("ess / sampling"), per_process=table.eval("ess / process")))


if __name__ == "__main__":
    one(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:] or ["numpyro", "scan"])
