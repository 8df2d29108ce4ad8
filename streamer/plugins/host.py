"""Runs one plug-in in a process of its own, which reads and writes pickles on stdin and stdout."""

import importlib
import importlib.util
import inspect
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import reduce
from pathlib import Path
from typing import Any

from strategy.plugins import Answer, PluginWindow, checked
from streamer.support.secrets import redact

Function = Callable[..., Any]

_TRACE_LENGTH = 10_000


def ask(
    function: Function, parameters: dict[str, Any], window: PluginWindow, symbols: tuple[str, ...]
) -> tuple[Answer, str]:
    """Calls the plug-in, and returns its answer with the traceback of any error that it raised."""
    try:
        return checked(function(window, **deepcopy(parameters)), symbols), ""
    except BaseException as error:  # this also catches a plug-in that calls sys.exit()
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        trace = traceback.format_exception(type(error), error, own_frames)
        return f"it raised {_describe(error)}", "".join(trace).rstrip()[-_TRACE_LENGTH:]


def misfit(function: Function, parameters: Iterable[str]) -> str | None:
    """Says why the function cannot take a window and these parameters, or None if it can."""
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(parameters))
    except TypeError as error:
        return f"it does not take a window and the given parameters ({error})"
    except ValueError:
        pass  # a compiled function may have no signature
    return None


def _describe(error: BaseException) -> str:
    return redact(" ".join(f"{type(error).__name__}: {error}".split()))[:300].rstrip(".: ")


def _load(folder: str, module: str, function: str) -> Function:
    sys.path.append(str(Path(folder).absolute()))
    path = Path(folder, f"{module}.py")
    # A name such as strategy.py is also that of one of our packages, so such a file is loaded by
    # its path.
    if module in sys.modules and path.exists():
        spec = importlib.util.spec_from_file_location(f"plugin_{module}", path)
        assert spec and spec.loader
        loaded = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
    else:
        sys.path.insert(0, sys.path.pop())
        loaded = importlib.import_module(module)
    found: Any = reduce(getattr, function.split("."), loaded)
    if not callable(found):
        raise TypeError(f"{function} is not a function")
    return found


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    # What the plug-in prints or reads must not mix with the pickles.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(value: object) -> None:
        sys.stdout.flush()
        pickle.dump(value, replies)
        replies.flush()

    # Imported now, so that it does not use up the time for the first answer.
    importlib.import_module("pandas")
    try:
        function = _load(*sys.argv[1:4])
    except BaseException as error:
        reply(_describe(error))
        return
    reply(misfit(function, sys.argv[4:]))
    while requests.peek():
        reply(ask(function, *pickle.load(requests)))


if __name__ == "__main__":
    main()
