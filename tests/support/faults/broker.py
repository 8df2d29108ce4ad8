"""A trial's Redis: it stops, forgets and fails over, and all that it held or announced is noted."""

from collections import defaultdict
from contextlib import ExitStack, suppress

import redis

from tests.support.ports import reserved
from tests.support.processes import RedisServer, wait_until
from tests.support.relay import Relay


class Broker(ExitStack):
    """One that `fails_over` has an address in front of its servers, as a managed Redis does."""

    def __init__(self, folder, names, fails_over):
        super().__init__()
        self._folder, self._names, self._fails_over = folder, names, fails_over
        self.held_before = defaultdict(list)  # by portfolio, its stream before each loss
        self.announced = defaultdict(list)  # on the channel, while anyone could listen
        self.is_up = True

    def __enter__(self):
        self.server = self._new_server("primary")
        self.url = self.server.url
        if self._fails_over:
            self._relay = self.enter_context(Relay(self.server.port))
            self.url = f"redis://127.0.0.1:{self._relay.port}"
        self._listen()
        return self

    def stop(self, keep):
        if self.is_up:
            self.collect_announcements()
            if keep:  # it cannot save while it is sending a copy to the old primary
                self.server.client.config_set("repl-diskless-sync-delay", 3600)
                wait_until(lambda: not self.server.client.info()["rdb_bgsave_in_progress"])
            self.server.stop(keep)
            self.is_up = False

    def start(self):
        if not self.is_up:
            self.server.start()
            self._listen()
            self.is_up = True

    def note_streams(self):
        self.start()
        for name in self._names:
            self.held_before[name].append(self.server.weights(name))

    def fail_over(self, in_step):
        """Open connections stay with the old primary, which answers READONLY."""
        self.note_streams()
        old, new = self.server, self._new_server("replica")
        if in_step:
            new.client.replicaof("127.0.0.1", old.port)
            wait_until(lambda: new.client.info()["master_link_status"] == "up", what="the replica")
            new.client.replicaof("NO", "ONE")
        old.client.replicaof("127.0.0.1", new.port)
        self.collect_announcements()
        self.server = new
        self._listen()
        self._relay.target_port = new.port

    def collect_announcements(self):
        with suppress(redis.ConnectionError), self._channels as channels:
            channels.ping()  # its answer comes after all that was announced
            while (message := next(channels.listen()))["type"] != "pong":
                for name in self._names:
                    if message["type"] == "pmessage" and name.encode() in message["channel"]:
                        self.announced[name].append(message["data"])

    def _new_server(self, name):
        server = RedisServer(self._folder / name, "--repl-diskless-sync-delay", "0")
        self.enter_context(reserved(server.port))
        return self.enter_context(server)

    def _listen(self):
        self._channels = self.server.client.pubsub()
        self._channels.psubscribe("lamv:*:weights")
        next(self._channels.listen())
