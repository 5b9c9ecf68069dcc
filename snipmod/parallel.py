"""Run independent tasks in this process, on local processes or on a Dask cluster."""

import contextlib
import functools
import io
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import types
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from numbers import Integral
from typing import Any, TypeVar

from snipmod.extras import require

Task = TypeVar("Task")
Result = TypeVar("Result")
# A task's position, and its pickled outcome or None if it kept killing its worker.
_Replies = Generator[tuple[int, bytes | None], None, None]

_ATTEMPTS = 3
_READY = b"snipmod worker ready\n"
# A fresh interpreter neither inherits locks, as a fork does, nor runs the user's script again, as
# multiprocessing's spawn does. The caller alone handles Ctrl-C.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = sys.argv[1:]; from snipmod.parallel import _serve; _serve()"
)
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "TQDM_DISABLE": "1",
}
# Warning filters and BLAS limits belong to the process, so its threads take turns.
_TURN = threading.RLock()


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: Any = 1,
    if_lost: Callable[[Task], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(position, function(task))` for each task, in the order in which they finish.

    Each task has one BLAS thread. Its warnings and its exception reach the caller from any
    worker. Closing the generator stops the work.

    Parameters
    ----------
    function : callable
        Sent once to each worker, so bind large data to it and keep the tasks small. Lambdas and
        classes from a notebook or script are fine.
    tasks : iterable
    workers : int or distributed.Client
        1 runs here, a larger number starts that many processes, and -1 one for each core. A Dask
        worker runs one task at a time, however many threads it has.
    if_lost : callable, optional
        A task whose worker dies is run again. If it keeps killing workers, `if_lost(task)` stands
        for its result; by default that is a RuntimeError.

    Examples
    --------
    >>> dict(run_tasks(abs, [-3, 4]))
    {0: 3, 1: 4}
    """
    check_workers(workers)
    tasks = list(tasks)
    if isinstance(workers, Integral):
        count = _cores() if workers == -1 else int(workers)
        if count == 1 or not tasks:
            return _run_here(function, tasks)
        replies = _run_on_processes(_dumps(function), tasks, min(count, len(tasks)))
    else:
        replies = _run_on_cluster(_dumps(function), tasks, workers)
    return _unpack(replies, tasks, if_lost)


def check_workers(workers: Any) -> None:
    """Refuse anything but a number of processes or a Dask client."""
    if isinstance(workers, Integral) and not isinstance(workers, bool):
        if int(workers) < 1 and workers != -1:
            raise ValueError(f"workers must be at least 1, or -1 for all cores, but is {workers}.")
    elif not isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ())):
        raise TypeError(
            f"workers must be a whole number or a distributed.Client, but is {workers!r}."
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_here(function: Callable[[Any], Any], tasks: list[Any]) -> Generator[Any, None, None]:
    for position, task in enumerate(tasks):
        with _one_thread():
            result = function(task)
        yield position, result


def _run_on_processes(function: bytes, tasks: list[Any], count: int) -> _Replies:
    team = [_Worker(function) for _ in range(count)]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in team:
        idle.put(worker)

    def attend(position: int) -> tuple[int, bytes | None]:
        worker = idle.get()
        try:
            return position, worker.ask(_dumps(tasks[position]))
        finally:
            idle.put(worker)

    pool = futures.ThreadPoolExecutor(count)
    try:
        for future in futures.as_completed(pool.submit(attend, i) for i in range(len(tasks))):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in team:
            worker.dismiss()
        pool.shutdown()
        for worker in team:
            worker.clear()


class _Worker:
    """A process that answers over its pipes, and is replaced when it dies."""

    def __init__(self, function: bytes) -> None:
        self.function = function
        self.process: Any = None
        self.dismissed = False
        self.lock = threading.Lock()

    def ask(self, task: bytes) -> bytes | None:
        started = False
        for _ in range(_ATTEMPTS):
            with self.lock:
                if self.dismissed:
                    return None
                if fresh := self.process is None:
                    self.process = subprocess.Popen(
                        [sys.executable, "-c", _START, *map(str, sys.path)],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        env=os.environ | _ENVIRONMENT,
                    )
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                if not fresh or any(line.endswith(_READY) for line in self.process.stdout):
                    started = True
                    for message in (self.function, task) if fresh else (task,):
                        _send(message, self.process.stdin)
                    return pickle.load(self.process.stdout)
            self.clear()
        if not started:
            raise RuntimeError("No worker process could start; see its messages, or use workers=1.")
        return None

    def dismiss(self) -> None:
        with self.lock:
            self.dismissed = True
            if self.process is not None:
                self.process.kill()

    def clear(self) -> None:
        with self.lock:
            process, self.process = self.process, None
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()
            process.wait()


def _send(message: bytes, pipe: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve() -> None:
    """The life of a local worker, which ends when the caller's pipe closes."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a task prints or reads must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError, BrokenPipeError), replies:
        replies.write(_READY)
        replies.flush()
        function, load = pickle.load(requests), functools.cache(pickle.loads)
        while True:
            _send(_answer(pickle.load(requests), function, load), replies)


def _run_on_cluster(function: bytes, tasks: list[Any], client: Any) -> _Replies:
    distributed = require("distributed", "dask")
    # Unlike scattered data, the result of a task is restored when its worker dies.
    shared = client.submit(bytes, function, pure=False)
    pending: dict[Any, int] = {}
    # A crash also counts against the tasks queued beside the culprit, so suspects run again alone.
    rounds = [list(range(len(tasks)))]
    try:
        for number, positions in enumerate(rounds):
            messages = [_dumps(tasks[position]) for position in positions]
            submitted = client.map(_answer, messages, function=shared, pure=False)
            pending = dict(zip(submitted, positions, strict=True))
            for future in distributed.as_completed(submitted, loop=client.loop):
                try:
                    reply = future.result()
                except distributed.KilledWorker:
                    reply = None
                position = pending.pop(future)
                future.release()
                if reply is None and number == 0:
                    rounds.append([position])
                else:
                    yield position, reply
    finally:
        if client.status == "running":
            client.cancel([*pending, shared])


def _answer(task: bytes, function: bytes, load: Callable[[bytes], Any] = pickle.loads) -> bytes:
    """Run a task on a worker, and pickle its result, its exception and its warnings."""
    with _TURN, warnings.catch_warnings(record=True) as caught:
        try:
            call, argument = load(function), pickle.loads(task)
            warnings.simplefilter("always")
            with _one_thread():
                result = call(argument)
            issued = [(str(w.message), w.category, w.filename, w.lineno) for w in caught]
            return _dumps((result, None, issued))
        except Exception as error:
            return _dumps((None, _portable(error), []))


def _portable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(_dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"On the worker:\n{trace}")
    return error


def _unpack(replies: _Replies, tasks: list[Any], if_lost: Any) -> Generator[Any, None, None]:
    shown: dict[Any, Any] = {}
    with contextlib.closing(replies):
        for position, reply in replies:
            if reply is not None:
                result, error, issued = pickle.loads(reply)
                if error is not None:
                    raise error
                for message, category, file, line in issued:
                    warnings.warn_explicit(message, category, file, line, registry=shown)
                yield position, result
            elif if_lost is not None:
                yield position, if_lost(tasks[position])
            else:
                raise RuntimeError(
                    f"Every worker that ran task {position} died. It may need more memory than "
                    "there is, or crash in compiled code."
                )


def _one_thread() -> contextlib.AbstractContextManager[Any]:
    controller = _thread_controller(len(sys.modules))
    return contextlib.nullcontext() if controller is None else controller.limit(limits=1)


@functools.lru_cache(maxsize=1)
def _thread_controller(modules: int) -> Any:
    """Finding the BLAS libraries takes milliseconds, and only an import can add one."""
    try:
        return require("threadpoolctl", "parallel").ThreadpoolController()
    except ImportError:
        return None


def _dumps(value: Any) -> bytes:
    cloudpickle = require("cloudpickle", "parallel")

    class Pickler(cloudpickle.Pickler):  # type: ignore[name-defined]
        def reducer_override(self, part: Any) -> Any:
            # A module loaded from a path has a name that means nothing to a worker.
            if isinstance(part, type | types.FunctionType):
                module = sys.modules.get(part.__module__)
                spec = getattr(module, "__spec__", None)
                if spec and str(spec.origin).endswith(".py") and not _find(spec.name):
                    cloudpickle.register_pickle_by_value(module)
            recipe = super().reducer_override(part)
            # cloudpickle rebuilds a class without its slots, which breaks an attrs class whose
            # field overrides a property. Put them into the namespace that it is rebuilt from.
            if isinstance(part, type) and "__slots__" in vars(part):
                match recipe:
                    case (_, (_, _, _, dict() as namespace, *_), *_):
                        namespace["__slots__"] = vars(part)["__slots__"]
            return recipe

    try:
        Pickler(buffer := io.BytesIO()).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"The work cannot be sent between processes ({error}). Keep open files, locks and "
            "clients out of it, or use workers=1."
        ) from error
    return buffer.getvalue()


@functools.cache
def _find(name: str) -> Any:
    """Where a fresh interpreter would find a module, if anywhere."""
    package, path = name.rpartition(".")[0], None
    if package and not (path := getattr(_find(package), "submodule_search_locations", None)):
        return None
    return next(filter(None, (finder.find_spec(name, path) for finder in sys.meta_path)), None)
