"""feheat as a library: in threads, in forked workers, and without side effects on its host."""

import os
import subprocess
import sys

import pytest

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses fork and POSIX signals")

WALL = """
import feheat as fh

def flow(k, size=0.25):
    "Through a disc's ring, over that of the exact solution."
    case = fh.Case(
        geometry={"shape": "cylinder", "radius": "2000 mm", "inner_radius": 1},
        mesh={"size": size},
        accuracy={"estimate": False},
        materials={"body": {"conductivity": f"{k} W/mK"}},
        boundaries={"inner": {"temperature": 1}, "outer": {"temperature": "0*x"}},
    )
    result = fh.solve(case)
    assert abs(result["boundaries.inner.heat_flow"] / (9.06472 * k) - 1) < 1e-3  # 2 pi k / ln 2
    return result.summary["solver"]["compiled"]
"""
KERNEL = """
import numpy as np
from feheat.linalg import kernels

def summed(count):
    rows, out = np.arange(count + 1, dtype=np.int32), np.empty(count)
    for _ in range(200):
        kernels.multiply(rows, rows[:-1], np.full(count, 2.0), np.ones(count), out)
    return out.sum()
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done


def test_first_solves_in_three_threads():
    python(f"""{WALL}
import time, warnings
from concurrent.futures import ThreadPoolExecutor

def late(k):
    time.sleep(0.03 * k)
    flow(k)

with ThreadPoolExecutor(3) as pool:
    list(pool.map(late, range(1, 10)))
assert not any(action == "ignore" and issubclass(fh.FeheatWarning, kind) and not text for action, text, kind, *_ in warnings.filters)
""")


def test_a_thread_waits_for_gmsh_to_be_imported():
    python("""
import sys, threading
from feheat.geometry.session import load_gmsh, user_has_session

importing = threading.Thread(target=load_gmsh)
importing.start()
while "gmsh" not in sys.modules:
    pass
assert not user_has_session()
""")


def test_kernels_in_three_threads_on_the_workqueue_layer():
    code = "from concurrent.futures import ThreadPoolExecutor\nassert set(ThreadPoolExecutor(3).map(summed, [10**5] * 3)) == {2e5}"
    python(KERNEL + code, NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2")


@posix_only
def test_a_forked_pool_after_a_compiled_solve():
    python(f"""{WALL}
import multiprocessing

assert flow(1, 0.022)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(flow, (2, 0.022)).get(400)
""")


@posix_only
def test_meshing_leaves_the_process_as_it_was():
    python(f"""{WALL}
import locale, os, resource, signal, subprocess, threading

def state():
    variables = subprocess.run("echo $PATH $PYTHONPATH", shell=True, capture_output=True).stdout
    return locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK), variables

caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
before = state()
(thread := threading.Thread(target=flow, args=(1,))).start()
thread.join()
flow(1)
assert state() == before
os.kill(os.getpid(), signal.SIGPIPE)
os.kill(os.getpid(), signal.SIGTERM)
assert caught
""")


def test_kernels_work_without_a_folder_for_their_cache():
    # File permissions do not stop root, so the test fails numba's own check of each folder.
    unwritable = """
from numba.core import caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert "NUMBA_CACHE_DIR" in python(unwritable + KERNEL + "assert summed(10) == 20").stderr
