"""A private network of namespaces, whose links a test can cut.

node 1 (10.0.1.2) --+
node 2 (10.0.2.2) --+-- the test, the daemons and the router (10.0.0.1)
node 3 (10.0.3.2) --+
"""

import os
from collections.abc import Iterable
from pathlib import Path

from .daemon import Daemon
from .isolation import INSIDE
from .lab import Lab
from .node import Node
from .process import Arg, run, wait_until

HUB = "10.0.0.1"


class Network:
    def __init__(self, lab: Lab) -> None:
        assert os.environ.get(INSIDE), "call ran_isolated first"
        self.lab = lab
        self.hosts: dict[Node, str] = {}
        self._cuts: list[str] = []
        self._ip(f"address add {HUB}/32 dev lo")
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")

    def daemon(self) -> Daemon:
        """A disk that every node can always reach."""
        daemon = Daemon(self.lab.path("daemon"), self.lab.port(), ["--advertise", HUB])
        daemon.argv[daemon.argv.index("--listen") + 1] = f"0.0.0.0:{daemon.port}"
        self.lab.processes.append(daemon)
        daemon.start()
        return daemon

    def node(self, *flags: Arg) -> Node:
        """Starts `inkfish serve FLAGS` on a host of its own."""
        number = len(self.hosts) + 1
        host, router = f"10.0.{number}.2", f"10.0.{number}.1"
        holder = self.lab.spawn("unshare", "--net", "sleep", "infinity").child.pid
        namespace = Path(f"/proc/{holder}/ns/net")
        wait_until(lambda: namespace.readlink() != Path("/proc/self/ns/net").readlink(), "unshare")
        enter = ["nsenter", f"--net={namespace}"]
        self._ip(
            f"link add name to{number} type veth peer name eth0 netns {holder}",
            f"address add {router}/24 dev to{number}",
            f"link set to{number} up",
        )
        inside = ["link set lo up", "link set eth0 up", f"address add {host}/24 dev eth0"]
        self._ip(*inside, f"route add default via {router}", prefix=enter)

        node = Node(self.lab.path("node"), 9000, [*flags, "--peer-listen", f"{host}:9001"], {})
        node.argv[node.argv.index("--listen") + 1] = f"{host}:9000"
        node.argv[:0] = enter
        node.endpoint = f"http://{host}:9000"
        self.hosts[node] = host
        self.lab.processes.append(node)
        node.start()
        return node

    def cut(self, some: Iterable[Node], one_way: bool = False) -> None:
        """Silently drops what `some` send to the other nodes, and unless `one_way` the reverse."""
        near = [self.hosts[node] for node in some]
        pairs = [(a, b) for a in near for b in self.hosts.values() if b not in near]
        pairs += [] if one_way else [(b, a) for a, b in pairs]
        rules = [f"from {a} to {b} blackhole" for a, b in pairs]
        self._ip(*(f"rule add {rule}" for rule in rules))
        self._cuts += rules

    def heal(self) -> None:
        self._ip(*(f"rule delete {rule}" for rule in self._cuts))
        self._cuts.clear()

    @staticmethod
    def _ip(*commands: str, prefix: Iterable[str] = ()) -> None:
        run([*prefix, "ip", "-batch", "-"], stdin="".join(f"{line}\n" for line in commands))
