"""The package against its peers on the real survey, each fit in a process of its own. Needs the extra `peers`.

Usage: speed.py [TOOL ...] [MODEL ...], of release, numpyro and scan, and of hmm and pooled; by default all.
`release` is the package as it was at c2e77c6, taken from git.
Both versions use their defaults, with any repeat after a divergence. The peers tune as long, start from the same
`target_accept`, and keep 4 x 1,000 draws. Each tool runs once with an empty cache of compiled code, and then with
three seeds on the cache that it filled.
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
from release import released

OUT = Path(__file__).parent.parent / "out" / "benchmarks" / "speed"
TARGET_ACCEPT = {"hmm": 0.9, "pooled": 0.98}
COMPARED = ("p1", "p2", "p3", "nu", "spawner_survival", "mortality_sd", "survey_sd", "p2_contrast", "transition")


def ours(name, _, seed, __):
    import capelin_bayes as cb

    fit = cb.fit(cb.load_data("barents"), name, seed=seed, progress=False)
    kept = [key for key in fit.theta if key in fit.spec.parameters or key in fit.spec.effects or key == "transition"]
    draws = {key: fit.theta[key].reshape(4, -1, *fit.theta[key].shape[1:]) for key in kept}
    return draws, {}, np.nan, int(fit.samples.stats["diverging"].sum())


def one(tool, name, seed):
    import peers

    function = {"numpyro": peers.with_numpyro, "scan": peers.with_scan}.get(tool, ours)
    data = dict(np.load(OUT / "data.npz"))
    draws, seconds, gradients, divergences = function(name, data, int(seed), TARGET_ACCEPT[name])
    np.savez(OUT / f"{tool}-{name}-{seed}.npz", **draws)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(seconds | {"gradients": gradients, "peak_mb": peak, "divergences": divergences}))


def measure(tool, name, seed, cache):
    folders = dict.fromkeys(("CAPELIN_BAYES_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"), cache)
    start, environment = time.perf_counter(), os.environ | folders | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    environment |= {"PYTHONPATH": str(released())} if tool == "release" else {}
    output = subprocess.check_output([sys.executable, __file__, "--one", tool, name, str(seed)], env=environment)
    return json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - start}


def main(words):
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
    series = {key: design.model[f"stock_{key}"].get_value() for key in ("length", "log_biomass", "anchors", "scale")}
    np.savez(OUT / "data.npz", **design.observed._asdict(), **series)
    tools = [word for word in words if word not in TARGET_ACCEPT] or ["release", "numpyro", "scan"]
    for tool, name in product(["ours", *tools], [word for word in words if word in TARGET_ACCEPT] or TARGET_ACCEPT):
        with tempfile.TemporaryDirectory() as caches:
            for state, seed in [("cold", 1), *product(["warm"], (1, 2, 3))]:
                row = measure(tool, name, seed, caches)
                row["ess"] = array_stats.ess(scalars(tool, name, seed), method="bulk").min()
                pair = [scalars(each, name, seed, COMPARED) for each in (tool, "ours")]
                error = np.hypot(*(array_stats.mcse(x, method="mean") for x in pair))
                row["largest_z"] = np.abs((pair[0].mean((1, 2)) - pair[1].mean((1, 2))) / error).max()
                rows[name, tool, state, seed] = row
                print(name, tool, state, seed, {key: round(float(x), 1) for key, x in row.items()}, flush=True)
    runs = pd.DataFrame(rows).T.groupby(level=[0, 1, 2])
    table = runs.mean().assign(largest_z=runs["largest_z"].max())
    show("Speed", table.assign(per_process=table.eval("ess / process")))


if __name__ == "__main__":
    one(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:])
