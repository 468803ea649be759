"""The command line of a stress script: COUNT [FIRST_SEED], run in two processes."""

import multiprocessing
import signal
import sys
from collections import Counter
from functools import partial

HANG_SECONDS = 120


class Hang(BaseException):
    pass


def _alarm(*_):
    raise Hang(f"no answer in {HANG_SECONDS} s")


def _outcome(run, seed):
    signal.signal(signal.SIGALRM, _alarm)
    signal.alarm(HANG_SECONDS)
    try:
        outcome = run(seed)
    except (Exception, Hang) as error:
        return "FAILED", f"{type(error).__name__}: {error}"[:300]
    finally:
        signal.alarm(0)
    return " ".join(outcome) if isinstance(outcome, tuple) else outcome, ""


def main(run):
    """Count what `run` returns for each seed, list the stalls, and fail if it ever raises."""
    count, first = map(int, [*sys.argv[1:], 0][:2])
    seeds, outcomes = range(first, first + count), Counter()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        results = pool.imap(partial(_outcome, run), seeds, chunksize=10)
        for seed, (outcome, cause) in zip(seeds, results, strict=True):
            outcomes[outcome] += 1
            if outcome.startswith(("FAILED", "stalled")) and not outcome.endswith("other"):
                print(f"seed {seed}: {outcome} {cause}", flush=True)
    print(dict(outcomes.most_common()))
    sys.exit(outcomes["FAILED"] > 0)
