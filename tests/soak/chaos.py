"""The harm, one at a time. The first node and daemon are spared, so that a leak in them shows."""

import random
import shutil
import time
from collections import Counter

from harness import BINARY, Daemon, Lab, Node, Process, wait_until
from harness.process import Arg

TRY_AGAIN = 3


class Chaos:
    def __init__(
        self, seed: str, lab: Lab, nodes: list[Node], daemons: list[Daemon], servers: list[Process]
    ) -> None:
        self.random = random.Random(seed)
        self.lab, self.nodes, self.daemons, self.servers = lab, nodes, daemons, servers
        self.tally: Counter[str] = Counter()

    def step(self) -> None:
        acts = {
            self.kill_a_node: 5,
            self.hang_a_node: 1,
            self.kill_a_daemon: 3,
            self.kill_a_volume_server: 2,
            self.replace_a_dead_disk: 1,
            self.drain_a_disk: 1,
            self.clean: 2,
            self.scrub: 1,
        }
        [act] = self.random.choices(list(acts), list(acts.values()))
        print(time.strftime("%X"), act.__name__.replace("_", " "), flush=True)
        act()
        self.tally[act.__name__] += 1

    def kill_a_node(self) -> None:
        self._kill_for_a_while(self.random.choice(self.nodes[1:]))

    def hang_a_node(self) -> None:
        node = self.random.choice(self.nodes[1:])
        node.freeze()
        time.sleep(self.random.uniform(1, 10))
        node.thaw()

    def kill_a_daemon(self) -> None:
        self._kill_for_a_while(self.random.choice(self.daemons[1:]))

    def kill_a_volume_server(self) -> None:
        self._kill_for_a_while(self.random.choice(self.servers))

    def replace_a_dead_disk(self) -> None:
        self._replace(dead=True)

    def drain_a_disk(self) -> None:
        self._replace(dead=False)

    def clean(self) -> None:
        self.insist("clean")

    def scrub(self) -> None:
        self.insist("scrub")

    def insist(self, *command: Arg) -> None:
        """Runs a command until it succeeds. It may only ever say to try again."""

        def succeeded() -> bool:
            argv = [BINARY, *command, "--dir", self.nodes[0].dir]
            done = self.lab.run(*argv, code=None, timeout=600)
            assert done.returncode in (0, TRY_AGAIN), f"{command}: {done.stdout}{done.stderr}"
            time.sleep(2 if done.returncode else 0)
            return done.returncode == 0

        wait_until(succeeded, f"`{command[0]}` to succeed", timeout=900)

    def _kill_for_a_while(self, process: Process) -> None:
        process.kill()
        time.sleep(self.random.uniform(0, 10))
        process.start()

    def _replace(self, dead: bool) -> None:
        self.insist("repair")
        old = self.daemons.pop(self.random.randrange(1, len(self.daemons)))
        if dead:
            old.kill()
        self.daemons.append(self.lab.daemon())
        self.insist("disk", "add", self.daemons[-1].address)
        [marker] = old.dir.glob("inkfish-v1-*")
        self.insist("disk", "remove", marker.name.rpartition("-")[2])
        old.kill()
        shutil.rmtree(old.dir)
        self.insist("repair")
