"""Several real Valkey servers as a Cluster, or as a primary and its replica behind a Sentinel."""

from contextlib import ExitStack, contextmanager

from tests.support.processes import RedisServer, free_port, wait_until

_QUICK_SYNC = ("--repl-diskless-sync-delay", "0")


class Sentinel(RedisServer):
    def __init__(self, folder, *lines):
        super().__init__(folder)
        self._lines = lines

    def _leading_arguments(self):
        (config := self.folder / "sentinel.conf").write_text("\n".join(self._lines) + "\n")
        return [str(config), "--sentinel"]


@contextmanager
def replicated(folder):
    with (
        RedisServer(folder / "primary", *_QUICK_SYNC) as primary,
        RedisServer(folder / "replica", *_QUICK_SYNC) as replica,
    ):
        replica.client.replicaof("127.0.0.1", primary.port)
        wait_until(lambda: replica.client.info()["master_link_status"] == "up")
        yield primary, replica


@contextmanager
def cluster(folder):
    """Two primaries, of which the first has only slot 0, and a replica of the second."""
    with ExitStack() as running:
        nodes, buses = [], [free_port() for _ in range(3)]
        for number, bus in enumerate(buses):
            options = ("--cluster-enabled", "yes", "--cluster-port", str(bus), *_QUICK_SYNC)
            nodes.append(running.enter_context(RedisServer(folder / str(number), *options)))
        first, second, replica = (node.client.execute_command for node in nodes)
        first("CLUSTER", "ADDSLOTSRANGE", 0, 0)
        second("CLUSTER", "ADDSLOTSRANGE", 1, 16383)
        for command, other in ((first, 1), (first, 2), (second, 2)):
            command("CLUSTER", "MEET", "127.0.0.1", nodes[other].port, buses[other])
        owner = second("CLUSTER", "MYID")
        wait_until(lambda: owner in replica("CLUSTER", "NODES"))
        replica("CLUSTER", "REPLICATE", owner)
        for command in (first, second, replica):
            wait_until(lambda c=command: b"cluster_state:ok" in c("CLUSTER", "INFO"))
        wait_until(lambda: nodes[2].client.info().get("master_link_status") == "up")
        yield nodes
