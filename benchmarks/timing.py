"""Measurements in worker processes, which can be killed, and the ways of repeating them.

A task is a function of a module here. It prepares its input, passes the work to `timed`, and
returns a measurement: a dict with "seconds" and whatever else describes the answer. `measure` gives
{"over": seconds} in its place if the task ran out of time, and {"failed": why} if it had no answer.
"""

import contextlib
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

OURS = "packcover"
# A ratio is the median of this many rounds, in each of which every contender runs once.
ROUNDS = 3
# Seconds that a task may spend outside `timed`, and that packcover may run past its `time_limit`.
SET_UP, OVERRUN = 60, 45
# A worker is killed beyond this many bytes of private memory, before it takes the machine down.
MEMORY = 8e9
# A task is run again if Numba spent over this share of its time on compiling or loading kernels.
COMPILING = 0.1
# Seconds between runs, in which the idle BLAS threads of the last one stop spinning.
PAUSE = 0.1

deadline = math.inf  # on the clock of time.monotonic; nothing runs beyond it
_workers = {}
_parent, _compiling = None, []  # in a worker: its pipe, and the task's seconds in Numba's compiler


def seconds_left():
    return deadline - time.monotonic()


def timed(work):
    """In a task: the answer of work(), and its seconds. The task's limit applies to this call."""
    with contextlib.ExitStack() as stack:
        if "numba" in sys.modules:
            from numba.core import event

            stack.enter_context(event.install_timer("numba:compiler_lock", _compiling.append))
        _parent.send("started")
        start = time.perf_counter()
        answer = work()
        seconds = time.perf_counter() - start
    _parent.send("stopped")
    return answer, seconds


def outcome(result, seconds, **more):
    """The measurement of a solve by packcover."""
    gap = float(result.gap) if math.isfinite(result.gap) else None
    found = {"status": str(result.status), "proof": str(result.proof), "method": result.method}
    return {"seconds": seconds, "gap": gap, **found, **more}


def _serve(pipe, tool):
    global _parent
    _parent = pipe
    os.setsid()  # so that killing the worker's group also ends the processes that it started
    warnings.simplefilter("ignore")
    if tool == OURS:  # the first kernel to be loaded also starts Numba
        import numba

        numba.njit(lambda: 0)()
    with contextlib.suppress(EOFError):
        while True:
            pipe.send(_attempt(*pipe.recv()))


def _attempt(task, arguments):
    try:
        for _ in range(3):
            _compiling.clear()
            found = task(*arguments)
            if sum(_compiling) <= COMPILING * found.get("seconds", found.get("over", math.inf)):
                break
        return found
    except subprocess.TimeoutExpired as expired:
        return {"over": expired.timeout}
    except Exception as error:
        return {"failed": f"{type(error).__name__}: {error}"[:300]}


def _worker(tool):
    if tool not in _workers:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, tool))
        process.start()
        theirs.close()
        _workers[tool] = process, ours
    return _workers[tool]


def stop(*tools):
    """Kill these tools' workers, or all, with every process that they started."""
    for tool in set(tools or _workers) & set(_workers):
        process, pipe = _workers.pop(tool)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.join()
        pipe.close()


def _private_bytes(pid):
    try:
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("RssAnon:")[1].split()[0])
    except (OSError, IndexError):  # not on Linux
        return 0


def measure(tool, task, *arguments, limit, grace=0.0):
    """Run task(*arguments) in the tool's worker, which stays warm from one call to the next.

    The worker is killed once `timed` has taken limit + grace seconds. A task that keeps to the
    limit by itself is given some grace. "memory" is the worker's peak private bytes.
    """
    time.sleep(PAUSE)
    process, pipe = _worker(tool)
    message, peak = "stopped", 0
    try:
        pipe.send((task, arguments))
        while isinstance(message, str):
            is_timed = message == "started"
            end = time.monotonic() + (limit + grace if is_timed else SET_UP)
            while not pipe.poll(0.02):
                peak = max(peak, _private_bytes(process.pid))
                if peak > MEMORY or time.monotonic() > min(end, deadline):
                    stop(tool)
                    if peak > MEMORY:
                        return {"failed": f"it took over {MEMORY / 1e9:g} GB"}
                    if end > deadline:
                        return {"failed": "the benchmark's time was up"}
                    return {"over": limit} if is_timed else {"failed": "its set-up took too long"}
            message = pipe.recv()
    except (EOFError, OSError):
        stop(tool)
        return {"failed": "its process ended"}
    return message | {"memory": peak}


def ours(task, *arguments, limit):
    """Measure a task of packcover's, whose last argument is its `time_limit`."""
    return measure(OURS, task, *arguments, limit, limit=limit, grace=OVERRUN)


def is_finished(run):
    """Whether a run gave the answer that was asked for."""
    verdicts = ("optimal", "infeasible", "unbounded")
    return "seconds" in run and run.get("status", "optimal") in verdicts


def interleaved(contenders, runs=None):
    """Each contender's runs, taken in turns after any given. One that does not finish drops out."""
    runs = {name: list((runs or {}).get(name, [])) for name in contenders}
    for turn in range(ROUNDS):
        for name, run in contenders.items():
            if len(runs[name]) == turn and all(map(is_finished, runs[name])):
                runs[name].append(run())
    return runs


def race(run_ours, run_peer, peers, limit, first=None):
    """Find the fastest peer, and interleave it with packcover, whose `first` run may be given.

    run_peer(name, limit) is called once for each peer, with the best time so far as its limit.
    """
    first, trials, best, fastest = first or run_ours(), {}, limit, None
    for peer in peers if is_finished(first) else ():
        trials[peer] = run = run_peer(peer, best)
        if run.get("seconds", 0) > best:
            trials[peer] = {"over": best}
        elif "seconds" in run:
            best, fastest = run["seconds"], peer
    contenders, runs = {OURS: run_ours}, {OURS: [first]}
    if fastest:
        contenders[fastest] = lambda: run_peer(fastest, 2 * limit)
        runs[fastest] = [trials[fastest]]
    return {"runs": interleaved(contenders, runs), "peer": fastest, "trials": trials}
