"""The package against its peers on the real survey, each fit in a process of its own. Needs the extra `peers`.

Usage: speed.py [TOOL ...], of ours, cold, numpyro and scan. The package uses its defaults. The peers tune as long and
at the same `target_accept`, and keep 4 x 1,000 draws.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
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
    from capelin_bayes.inference.sampling import Sampler, sample
    from capelin_bayes.model.design import make_design

    imported, design = time.perf_counter(), make_design(cb.load_data("barents"), cb.variant(name))
    Density(design)
    ready, sampler = time.perf_counter(), Sampler.of(design.spec, seed=seed)
    theta, stats, _ = sample(design, sampler)
    seconds = {"import": imported - start, "compile": ready - imported, "sampling": time.perf_counter() - ready}
    gradients = float(stats["n_steps"].sum()) * (sampler.thin + sampler.tune / sampler.draws)
    return (
        {key: x.reshape(4, -1, *x.shape[1:]) for key, x in theta.items()},
        seconds,
        gradients,
        int(stats["diverging"].sum()),
    )


def one(tool, name, seed):
    import peers

    function = {"numpyro": peers.with_numpyro, "scan": peers.with_scan}.get(tool, ours)
    data = dict(np.load(OUT / "data.npz"))
    draws, seconds, gradients, divergences = function(name, data, int(seed), TARGET_ACCEPT[name])
    np.savez(OUT / f"{tool}-{name}-{seed}.npz", **draws)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = 1e6 * min(os.cpu_count(), 4) * seconds["sampling"] / gradients
    print(json.dumps(seconds | {"us_per_gradient": cost, "peak_mb": peak, "divergences": divergences}))


def measure(tool, name, seed):
    with tempfile.TemporaryDirectory() as empty:
        cold = {"CAPELIN_BAYES_CACHE": empty, "NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        start, environment = time.perf_counter(), os.environ | (cold if tool == "cold" else {})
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
    for tool in dict.fromkeys(["ours", *tools]):
        for name in ("hmm",) if tool == "cold" else ("hmm", "pooled"):
            for seed in (1,) if tool in ("cold", "scan") else (1, 2, 3):
                row = measure(tool, name, seed)
                row["ess"] = array_stats.ess(scalars(tool, name, seed), method="bulk").min()
                pair = [scalars(each, name, seed, COMPARED) for each in (tool, "ours")]
                error = np.hypot(*(array_stats.mcse(x, method="mean") for x in pair))
                row["largest_z"] = np.abs((pair[0].mean((1, 2)) - pair[1].mean((1, 2))) / error).max()
                rows[name, tool, seed] = row
                print(name, tool, seed, row, flush=True)
    table = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
    show("Speed", table.assign(per_sampling=table.eval("ess / sampling"), per_process=table.eval("ess / process")))


if __name__ == "__main__":
    one(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:] or ["cold", "numpyro", "scan"])
