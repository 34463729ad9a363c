"""Vaults on real daemons: what a block costs, how readers scale, and what the disks can link."""

import argparse
import json
import re
import resource
import time
from collections.abc import Callable

from harness import BINARY, ROOT, Lab, content, parallel
from harness.process import Arg
from vaults import Member, Trace

from . import MIB, print_table, scratch_lab

BLOCK = 16 << 10
SLOT = BLOCK + 128
HOUR = 3600

# The slots read and written since the last call.
Meter = Callable[[], float]


def run_long(member: Member, command: str, *args: Arg) -> None:
    member.lab.run(BINARY, "vault", command, member.dir, *args, timeout=HOUR)


def fill(writer: Member, size: int) -> None:
    path = writer.lab.path("zeros")
    with path.open("wb") as file:
        file.truncate(size)
    run_long(writer, "put", path, "rest")


def traced_vault(lab: Lab, mib: int) -> tuple[Member, Trace]:
    trace = Trace(lab.path("trace"))
    return Member.create(lab, [lab.daemon("--trace", trace.path)], f"{mib}MiB"), trace


def on_daemon(lab: Lab, mib: int) -> tuple[Member, Meter]:
    writer, trace = traced_vault(lab, mib)
    return writer, lambda: len(trace.take())


def on_bucket(lab: Lab, mib: int) -> tuple[Member, Meter]:
    """The bucket is a node's, which counts the bytes of all bodies."""
    node, counted = lab.node(disks=lab.folders(1)), 0.0
    node.s3().create_bucket(Bucket="slots")
    bucket = f"s3://{ROOT.access_key}:{ROOT.secret_key}@slots/vault?endpoint={node.endpoint}"

    def meter() -> float:
        nonlocal counted
        metrics = node.http("GET", "/_inkfish/metrics").body.decode()
        totals = re.findall(r"^\w+_(?:sent|received)_bytes_total (\S+)", metrics, re.MULTILINE)
        before, counted = counted, sum(map(float, totals)) / SLOT
        return counted - before

    return Member.create(lab, [bucket], f"{mib}MiB"), meter


def cost_row(mib: int, on_s3: bool) -> list[str]:
    """Slots that one disk moves in a whole `get`, for each block of the file, in a full vault."""
    file = content(1, 8 * MIB)
    with scratch_lab() as lab:
        writer, meter = (on_bucket if on_s3 else on_daemon)(lab, mib)
        reader = writer.invite()

        def cost() -> str:
            meter()
            assert reader.get("file") == file
            return f"{meter() / (len(file) / BLOCK):.2f}"

        fill(writer, mib * MIB - len(file))
        reader.run("ls")
        writer.put("file", file)
        costs = [cost(), cost()]
        for member in [reader, writer] * 2:
            run_long(member, "stir", "--rounds", mib * MIB // BLOCK // 2)
        return [f"{mib:,} MiB", *costs, cost()]


def cost(options: argparse.Namespace) -> None:
    rows = [cost_row(mib, options.s3) for mib in options.capacity]
    print_table(["Capacity", "First read", "Second read", "After stirring"], rows)


def cpu_seconds(lab: Lab) -> float:
    """Of the commands that have ended, and of the daemons."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime + sum(sum(d.cpu_seconds()) for d in lab.processes)


def read_together(lab: Lab, members: list[Member], in_flight: int) -> tuple[float, float]:
    """MiB/s in all, from the first start to the last exit, and how many cores were busy."""
    paths = {member: lab.path("out") for member in members}

    def get(member: Member) -> None:
        run_long(member, "get", str(in_flight), paths[member], "--in-flight", in_flight)

    started, cpu = time.monotonic(), cpu_seconds(lab)
    parallel(get, members, len(members))
    seconds, cpu = time.monotonic() - started, cpu_seconds(lab) - cpu
    file = file_for(in_flight)
    for path in paths.values():
        assert path.read_bytes() == file
        path.unlink()
    return len(members) * len(file) / MIB / seconds, cpu / seconds


def file_for(in_flight: int) -> bytes:
    """Long enough to keep one reader busy for some seconds."""
    return content(in_flight, min(2 * in_flight, 32) * MIB)


def readers(options: argparse.Namespace) -> None:
    rows = []
    with scratch_lab() as lab:
        writer = Member.create(lab, lab.daemons(options.daemons, "--delay", "20ms"), "128MiB")
        members = [writer.invite() for _ in range(max(options.readers))]
        for in_flight in options.in_flight:
            writer.put(str(in_flight), file_for(in_flight))
            for member in members:
                member.run("ls")
            runs = [read_together(lab, members[:count], in_flight) for count in options.readers]
            rates, cores = [rate for rate, _ in runs], runs[-1][1]
            cells = [*(f"{rate:.2f}" for rate in rates), f"{rates[-1] / rates[0]:.1f}"]
            size = f"{len(file_for(in_flight)) // MIB} MiB"
            rows.append([str(in_flight), size, *cells, f"{cores:.1f}"])
    counts = map(str, options.readers)
    print_table(["In flight", "File", *counts, "Last over first", "Cores busy"], rows)


def links_row(who: str, rounds: int, reads: int) -> list[str]:
    """One reader fetches a file of four blocks again and again, in a half-full vault."""
    with scratch_lab() as lab:
        writer, trace = traced_vault(lab, 16)
        fill(writer, 8 * MIB)
        writer.put("file", content(1, 4 * BLOCK))
        reader, stirrer = writer.invite(), writer.invite("--stirrer")
        stirrers = {"the stirrer": [stirrer], "the reader": [reader], "nobody": []}
        seen = lab.path("reads")
        with seen.open("w") as out:
            for _ in range(reads):
                trace.take()
                reader.get("file")
                out.writelines(json.dumps(line) + "\n" for line in trace.take())
                for member in stirrers.get(who, [writer, stirrer, reader]):
                    run_long(member, "stir", "--rounds", rounds)
        found = json.loads(lab.inkfish("audit", "--vault", seen, "--json").stdout)
    shares = (found[measure] for measure in ["previous", "last_ten"])
    return [who, f"{rounds:,}", *(f"{s['share']:.0%} ({s['chance']:.1%})" for s in shares)]


def links(options: argparse.Namespace) -> None:
    cases = [(who, n) for who in ["the stirrer", "the reader", "all three"] for n in options.rounds]
    rows = [links_row(who, rounds, options.reads) for who, rounds in [("nobody", 0), *cases]]
    print_table(["Who stirs", "Accesses each", "The read before", "One of the last ten"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("cost", help="slots moved for each block read")
    command.add_argument("--capacity", type=int, nargs="+", default=[16, 64, 256, 1024], help="MiB")
    command.add_argument("--s3", action="store_true", help="on a bucket, not a daemon")
    command.set_defaults(run=cost)
    command = commands.add_parser("readers", help="MiB/s in all, with daemons 20 ms away")
    command.add_argument("--readers", type=int, nargs="+", default=[1, 2, 4, 8])
    command.add_argument("--in-flight", type=int, nargs="+", default=[1, 4, 16, 64])
    command.add_argument("--daemons", type=int, default=3)
    command.set_defaults(run=readers)
    command = commands.add_parser("links", help="repeated reads that meet (and would by chance)")
    command.add_argument("--rounds", type=int, nargs="+", default=[64, 256, 1024])
    command.add_argument("--reads", type=int, default=50)
    command.set_defaults(run=links)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
