"""Run the chains of a Gibbs sampler: in threads, in short chunks, thinned as far as they need."""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tvp_bayes._kernels.gibbs import DRAW, TUNE, Block, Chain, Program, record

_CHUNK_SECONDS = 0.1  # between looks at Ctrl-C and the progress bar
_WANTED_LAG = 3.0  # draws per effective draw: 4,000 draws then give R-hat and ESS room to spare


@dataclass
class Sampler:
    """One chain and what is done to it.

    Attributes
    ----------
    each_sweep
        Blocks that together leave the posterior unchanged, in the order in which they run.
    each_draw
        Blocks that run after a kept draw's sweeps, such as the one that draws the path.
    kept
        Float arrays that the blocks change in place, by name. Each is copied at every draw, and so
        are the chain's ``"values"``.
    """

    chain: Chain
    each_sweep: list[Block] = field(default_factory=list)
    each_draw: list[Block] = field(default_factory=list)
    kept: dict[str, np.ndarray] = field(default_factory=dict)


class Run(NamedTuple):
    kept: dict[str, np.ndarray]  # each (chains, draws, ...)
    sweeps: int  # per draw


def autocorrelation_time(draws: np.ndarray) -> float:
    """The longest over the columns of (chains, draws, columns), by Geyer's initial sequence."""
    n = draws.shape[1]
    centred = draws - draws.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * n, axis=1)) ** 2
    cov = np.fft.irfft(power, axis=1)[:, : n - n % 2].mean(axis=0) / n
    cov += draws.mean(axis=1).var(axis=0)  # Chains that disagree have not forgotten their starts.
    if not (cov[0] > 0).all():
        return math.inf
    pairs = np.minimum.accumulate((cov[::2] + cov[1::2]) / cov[0], axis=0)
    return float(np.max(2 * np.maximum(pairs, 0).sum(axis=0) - 1, initial=1.0))


def run_chains(
    build: Callable[[np.random.Generator], Sampler],
    *,
    draws: int,
    tune: int,
    chains: int,
    rng: np.random.Generator,
    cores: int | None = None,
    progressbar: bool = False,
    thin: int | None = None,
    sweeps: tuple[int, int] = (1, 8),
) -> Run:
    """Tune and run the samplers that `build` makes. The draws do not depend on `cores`.

    `thin` is the number of sweeps for each draw. By default tuning takes ``sweeps[0]``, and the
    autocorrelation that it ends with decides how many the draws get, up to ``sweeps[1]``.
    """
    streams = rng.spawn(chains)
    samplers = [build(stream) for stream in streams]
    first, per_draw = samplers[0], thin or sweeps[0]
    trace = np.empty((chains, tune, len(first.chain.position)))
    shapes = {"values": first.chain.values, **first.kept}
    kept = {name: np.empty((chains, draws, *array.shape)) for name, array in shapes.items()}
    tuning, sampling = [], []
    for i, sampler in enumerate(samplers):
        chain, arrays = sampler.chain, {"values": sampler.chain.values, **sampler.kept}
        chain.clock[TUNE] = tune * per_draw
        tuning.append(
            Program(chain, sampler.each_sweep, [record(chain.position, trace[i])] * (tune > 0))
        )
        records = [record(array, kept[name][i]) for name, array in arrays.items()]
        sampling.append(Program(chain, sampler.each_sweep, [*sampler.each_draw, *records]))

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), disable=not progressbar) as bar:
        task = bar.add_task(f"Sampling {chains} chains", total=chains * (tune + draws))

        def advance(programs: Sequence[Program], count: int, each: int) -> None:
            _advance_all(programs, streams, count, each, cores, lambda n: bar.advance(task, n))

        advance(tuning, tune, per_draw)
        if thin is None and tune >= 100:
            lag = autocorrelation_time(trace[:, tune // 3 :])
            per_draw = math.ceil(min(per_draw * max(lag / _WANTED_LAG, 0.5), sweeps[1]))
        advance(sampling, draws, per_draw)
    return Run(kept, per_draw)


def _advance_all(
    programs: Sequence[Program],
    streams: Sequence[np.random.Generator],
    draws: int,
    sweeps: int,
    cores: int | None,
    report: Callable[[int], None],
) -> None:
    stop = threading.Event()

    def work(program: Program, rng: np.random.Generator) -> None:
        clock, chunk = program.chain.clock, 1
        clock[DRAW] = 0
        while clock[DRAW] < draws and not stop.is_set():
            count, began = min(chunk, draws - int(clock[DRAW])), time.perf_counter()
            program.advance(count, sweeps, rng)
            report(count)
            if time.perf_counter() - began < _CHUNK_SECONDS / 2:
                chunk *= 2

    with ThreadPoolExecutor(min(len(programs), cores or os.cpu_count() or 1)) as pool:
        try:
            jobs = [pool.submit(work, *pair) for pair in zip(programs, streams, strict=True)]
            while wait(jobs, _CHUNK_SECONDS).not_done:  # An endless wait is deaf on Windows.
                pass
            for job in jobs:
                job.result()
        finally:  # On Ctrl-C, the threads end with their present chunks.
            stop.set()
