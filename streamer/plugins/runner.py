"""Asks all of a portfolio's plug-ins at once, and waits at most `plugin_seconds` for them.

A plug-in that the settings name runs in a process of its own, which can be killed. A function that
is passed to `lamv.replay` runs on a thread, where a debugger and a closure work as they should.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from strategy.decision import Decision
from strategy.plugins import Answer, plugin_window, with_answers
from streamer.plugins.host import Function, ask, misfit
from streamer.settings.plugins import Plugin
from streamer.settings.portfolio import PortfolioSettings
from streamer.support.errors import InputError
from streamer.support.logs import log_with_traceback
from streamer.support.secrets import NOTIFY_URLS_VARIABLE

log = logging.getLogger(__name__)

_LOAD_SECONDS = 120


class PluginRunner:
    """Runs a portfolio's plug-ins.

    After `patience` timeouts in a row a plug-in is not asked again. With None it is always asked.
    """

    def __init__(
        self,
        settings: PortfolioSettings,
        functions: Mapping[str, Function] | None = None,
        patience: int | None = None,
    ) -> None:
        self._plugins = {name: Plugin.of(entry) for name, entry in settings.plugins.items()}
        self._seconds = settings.plugin_seconds
        self._functions, self._patience = functions or {}, patience
        self._hosts = {
            name: _Host(plugin)
            for name, plugin in self._plugins.items()
            if name not in self._functions
        }
        self._timeouts: Counter[str] = Counter()
        self._traced: set[str] = set()  # the plug-ins whose first traceback has been logged

    def check(self) -> None:
        """Waits until all plug-ins are imported, and raises InputError for one that cannot be."""
        for name, plugin in self._plugins.items():
            host = self._hosts.get(name)
            if (
                cause := host.failure()
                if host
                else misfit(self._functions[name], plugin.parameters)
            ):
                raise InputError(f"The plug-in {name} ({plugin.target}) cannot be loaded: {cause}.")

    def close(self) -> None:
        for host in self._hosts.values():
            host.close()

    def answer(
        self, decision: Decision, known: Mapping[str, str] | None = None
    ) -> tuple[Decision, dict[str, str]]:
        """Returns the decision with the plug-ins' weights, and why any gave no answer at all.

        `known` maps the plug-ins that are known to have given no answer on this day to the cause.
        They are not asked again, so that a replay repeats what the daemon saw.
        """
        if len(decision.taking_part) < 2 or not self._plugins:
            return decision, {}
        late = f"it did not answer within {self._seconds:g} s"
        unanswered = {name: cause for name, cause in (known or {}).items() if name in self._plugins}
        for name in self._plugins.keys() - unanswered.keys():
            if name in self._hosts and self._hosts[name].has_ended():
                self._replace(name)  # it died between two closes, which is no fault of this day
            host = self._hosts.get(name)
            if self._timeouts[name] == self._patience:
                unanswered[name] = late
            elif host and (cause := host.failure()):
                unanswered[name] = f"it cannot be loaded ({cause})"
                self._replace(name)
        asked = [name for name in self._plugins if name not in unanswered]
        futures = {}
        for name in asked:
            call = (
                self._hosts[name].ask
                if name in self._hosts
                else partial(ask, self._functions[name])
            )
            request = self._plugins[name].parameters, plugin_window(decision), decision.symbols
            futures[name] = _on_thread(partial(call, *request))

        deadline, answers = time.monotonic() + self._seconds, {}
        for name in asked:
            try:
                answers[name], trace = futures[name].result(max(deadline - time.monotonic(), 0))
                self._timeouts[name] = 0
                self._log_first(name, trace)
            except TimeoutError:
                self._timeouts[name] += 1
                unanswered[name] = late
                self._replace(name)
            except (EOFError, OSError, pickle.UnpicklingError):
                unanswered[name] = "its process died"
                self._replace(name)
        return with_answers(decision, answers | unanswered), dict(sorted(unanswered.items()))

    def _log_first(self, name: str, trace: str) -> None:
        if trace and name not in self._traced:
            self._traced.add(name)
            log_with_traceback(log, f"The plug-in {name} raised an error.", trace)

    def _replace(self, name: str) -> None:
        if name in self._hosts:
            self._hosts[name].close()
            self._hosts[name] = _Host(self._plugins[name])


class _Host:
    def __init__(self, plugin: Plugin) -> None:
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "streamer.plugins.host",
                *plugin.parts,
                *plugin.parameters,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # The `lamv` command has the same default.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, NOTIFY_URLS_VARIABLE: ""},
        )
        self._loaded = _on_thread(self._reply)

    def failure(self) -> str | None:
        try:
            return self._loaded.result(_LOAD_SECONDS)
        except TimeoutError:
            return f"importing it takes over {_LOAD_SECONDS} s"
        except (EOFError, OSError, pickle.UnpicklingError):
            return "its process died"

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, *request: object) -> tuple[Answer, str]:
        assert self._process.stdin
        pickle.dump(request, self._process.stdin, protocol=5)  # protocol 5 keeps arrays read-only
        self._process.stdin.flush()
        return self._reply()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        # A child process of the plug-in may keep a pipe open, and closing it would then block. So
        # the pipes are closed on a thread.
        _on_thread(self._close_pipes)

    def _close_pipes(self) -> None:
        with suppress(OSError), self._process:
            pass

    def _reply(self) -> Any:
        assert self._process.stdout
        return pickle.load(self._process.stdout)


def _on_thread(call: Callable[[], Any]) -> Future[Any]:
    """Runs the call on a daemon thread.

    An executor's thread would keep Python from exiting while a plug-in hangs.
    """
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
