"""Two nodes against one: readings a second, where the CPU time goes, and a sizing table.

python -m benchmarks.nodes MODEL [SECONDS [CHIPS]]

Each chip has a websocket and sends single readings: first one a second, for the cost at that pace,
and then each as soon as the last is acknowledged, for the rate. With two nodes a sender talks to
its chip's owner, or to the other node, which relays (Linux only).
"""

import asyncio
import json
import math
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import httpx
from threadpoolctl import threadpool_limits
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.many import simulate, usage
from benchmarks.nats_server import Nats
from benchmarks.served import served
from estimator.formats.modelfile import read_model
from service.chips.fleet import MAX_CHIPS
from service.http.connections import raise_file_limit
from service.storage.jetstream.names import PARTITIONS

BUSY = 0.7  # the share of a core that a node is planned to use
FLEET = PARTITIONS // 4  # nodes, at most: with fewer partitions each, shares are too uneven
WARM_UP = 400  # readings a chip: the first ones cost more, and would count against one node

Costs = dict[str, float]  # CPU time a reading, by kind of process [ms]


class Load:
    def __init__(self, run: list[dict[str, object]], chips: int, seconds: float) -> None:
        self._run, self._seconds = run, seconds
        self.counts = {f"c{number}": 0 for number in range(chips)}

    async def measure(
        self, urls: dict[str, str], pids: dict[str, list[int]], paced: bool
    ) -> tuple[float, Costs]:
        """Readings a second, and the CPU time that each kind of process spends on one [ms]."""

        def spent() -> dict[str, float]:
            return {kind: sum(usage(pid)[0] for pid in each) for kind, each in pids.items()}

        sockets = {
            name: await connect(f"ws://{url}/{name}/readings", proxy=None, compression=None)
            for name, url in urls.items()
        }
        before, count, began = spent(), sum(self.counts.values()), time.monotonic()
        await asyncio.gather(
            *(
                self._send(name, socket, began + paced * index / len(sockets), paced)
                for index, (name, socket) in enumerate(sockets.items())
            )
        )
        after, count, ended = spent(), sum(self.counts.values()) - count, time.monotonic()
        await asyncio.gather(*(socket.close() for socket in sockets.values()))
        return count / (ended - began), {k: 1000 * (after[k] - before[k]) / count for k in pids}

    async def _send(self, name: str, socket: ClientConnection, due: float, paced: bool) -> None:
        end = due + self._seconds
        while max(due, time.monotonic()) < end:
            if paced:
                await asyncio.sleep(due - time.monotonic())
                due += 1
            count = self.counts[name]
            await socket.send(json.dumps(self._run[count % len(self._run)] | {"time": count}))
            if (receipt := json.loads(await socket.recv())).get("accepted") != 1:
                raise RuntimeError(f"a reading was not accepted: {receipt}")
            self.counts[name] += 1


def report(
    title: str, load: Load, urls: dict[str, str], pids: dict[str, list[int]]
) -> tuple[float, tuple[Costs, Costs]]:
    """The most readings a second, and the costs at 1 Hz and at that rate."""
    _, paced = asyncio.run(load.measure(urls, pids, True))
    rate, flat_out = asyncio.run(load.measure(urls, pids, False))
    cores = rate * sum(flat_out.values()) / 1000
    print(f"{title}: {rate:.0f} readings/s on {cores:.2f} cores. CPU time a reading [ms]:")
    for pace, costs in ("at 1 Hz", paced), ("flat out", flat_out):
        print(f"  {pace:9}", ", ".join(f"{k} {cost:.2f}" for k, cost in costs.items()), flush=True)
    return rate, (paced, flat_out)


def size(title: str, paces: tuple[Costs, Costs]) -> None:
    """A range: a busy node batches its steps, and comes near the cost of going flat out."""
    print(f"Extrapolated, at 1 Hz, {title}; nodes at {BUSY:.0%} of a core, and one spare a fleet")
    for chips in (1000, 10_000, 100_000):
        ends = []
        for costs in reversed(paces):
            working = math.ceil(chips / min(MAX_CHIPS, BUSY * 1000 / costs["nodes"]))
            fleets = math.ceil(working / (FLEET - 1))
            cores = chips * costs["NATS"] / 1000
            ends.append(f"{working + fleets} nodes in {fleets} fleet(s), {cores:.1f} cores of NATS")
        print(f"{chips:8} chips: from {' to '.join(ends)}")


def main(path: Path, seconds: int = 10, chips: int = 200) -> None:
    raise_file_limit()
    load = Load([asdict(each) for each in simulate(read_model(path), 0, 500)], chips, seconds)
    with ExitStack() as stack:
        nats = stack.enter_context(Nats(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=60))
        pids = {"nodes": [], "NATS": [nats.process.pid], "senders": [os.getpid()]}

        def join() -> str:
            process, url = stack.enter_context(served(path, None, "--nats", nats.url))
            pids["nodes"].append(process.pid)
            return url.rpartition("/")[0]

        first = join()
        for name in load.counts:
            http.put(f"http://{first}/{name}", json={"model": path.stem}).raise_for_status()
        urls = dict.fromkeys(load.counts, first)
        while min(load.counts.values()) < WARM_UP:
            asyncio.run(load.measure(urls, pids, False))
        one, _ = report("One node", load, urls, pids)
        second = join()
        metrics = http.get(f"http://{first.partition('/')[0]}/metrics").text
        kept = {name for name in urls if f'chip="{name}"' in metrics}
        urls = {name: first if name in kept else second for name in urls}
        two, direct = report("Two nodes, to the owner", load, urls, pids)
        urls = {name: second if name in kept else first for name in urls}
        across, relayed = report("Two nodes, all relayed", load, urls, pids)
    print(f"Two nodes against one: {two / one:.2f} to the owner, {across / one:.2f} all relayed")
    size("to the owner", direct)
    size("all relayed", relayed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
