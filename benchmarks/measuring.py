"""One solver on one problem, in a process of its own, so that its peak memory is its own and it can be stopped."""

import multiprocessing
import os
import resource
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    seconds: float
    megabytes: float
    answer: np.ndarray
    """The probes' temperatures at each reported time."""
    summary: dict | None


def in_own_process(function, *arguments):
    """Keeps this process small: one that it starts would inherit its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _work(connection, solver, problem, method, steps, repeats):
    os.setpgrp()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    module = import_module(f"peers.with_{solver}")
    if solver != "calculix":  # load libraries and compiled kernels on a smaller model first
        small = replace(problem.scaled(2.5), times=problem.times[:2])
        module.solve(small, module.prepare(small), method, (2, 1))
    mesh, seconds = module.prepare(problem), []
    connection.send("ready")
    while len(seconds) < repeats and sum(seconds) < 20:
        started = time.perf_counter()
        answer = module.solve(problem, mesh, method, steps)
        seconds.append(time.perf_counter() - started)
        peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        connection.send(Run(min(seconds), peak / 1024, np.array(answer), getattr(module.solve, "summary", None)))


def measure(solver, problem, method, steps=None, limit=300.0, repeats=3):
    """The best of up to `repeats` runs from a mesh in memory; None if the first fails or passes `limit` seconds."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(sender, solver, problem, method, steps, repeats))
    process.start()
    sender.close()
    run = None
    try:
        receiver.recv()
        while receiver.poll(limit):
            later = receiver.recv()
            run = later if run is None else later._replace(megabytes=run.megabytes)
        os.killpg(process.pid, signal.SIGKILL)
    except EOFError:
        pass
    process.join()
    return run
