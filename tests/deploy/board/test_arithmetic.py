"""The board's node, under MicroPython, beside the core's on the same messages."""

import json
import random
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest

from phimesh.engine.core.messages import Refused, Status
from phimesh.engine.core.node import Node
from phimesh.engine.core.sums import EPOCH_MESSAGES
from phimesh.engine.scenario.model import RawScenario
from tests.deploy.board.folders import FAR, device, to_single_precision, write_scenario

RUNS = {"1": 77, "2": 2**47 + 2, "3": 3, "4": 4}


@pytest.fixture
def puppet(micropython, tmp_path):
    """Gives a function that evaluates an expression on a board of the scenario."""
    processes = []

    def start(scenario, node="1", single=False):
        folder = device(scenario, tmp_path / "board", node=node)
        (folder / "sensor.py").write_text(FAR)
        if single:
            to_single_precision(folder)
        script = shutil.copy(Path(__file__).with_name("puppet.py"), folder)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        processes.append(process := subprocess.Popen([micropython, script], **pipes))

        def ask(expression, may_fail=False):
            print(expression, file=process.stdin)
            answer = json.loads(process.stdout.readline())
            assert may_fail or not isinstance(answer, dict), answer
            return answer

        return ask

    yield start
    for process in processes:
        process.communicate()


class Twins:
    """Node 1 runs twice, and both hear the same. The others hear only the board."""

    def __init__(self, path, ask):
        self.ask, self.scenario = ask, RawScenario.read(path).build()
        config, problem = self.scenario.config, self.scenario.problem
        self.nodes = {
            name: Node(name, config, problem.cost(k), self.fail, incarnation=RUNS[name])
            for k, name in enumerate(self.scenario.nodes)
        }
        self.twin, self.tolerance = self.nodes["1"], 1e-9
        for state in "waiting", "online":
            for name in self.nodes:
                self.announce(name, state)

    def fail(self, kind, detail):
        raise AssertionError(detail)

    def announce(self, name, state, deaf=()):
        for node in self.nodes.values():
            node.health.learn(name, Status(state, RUNS[name], frozenset(deaf)))
            node.trust(name)
        if name in self.scenario.network.neighbours("1"):
            fields = {"state": state, "run": RUNS[name], "process": 0, "deaf": list(deaf)}
            self.ask(f"presence.hear(board.peers[b'{name}'], {fields}, 0)")

    def round(self, arrives=lambda: True, tamper=None):
        codec, t, ask = self.scenario.codec, self.twin.count.round, self.ask
        sent = {name: codec.encode(node.begin()) for name, node in self.nodes.items()}
        expected, sent["1"] = codec.decode(sent["1"]), bytes.fromhex(ask("board.begin().hex()"))
        self.compare(codec.decode(sent["1"]), expected)
        for sender, receiver in self.scenario.network.graphs[t % self.scenario.network.period]:
            if not arrives():
                continue
            if receiver == "1":
                for junk in tamper(sent[sender]) if tamper else ():
                    assert "error" in ask(f"board.receive(b'{sender}', {junk})", True), junk
                    with suppress(Refused):
                        self.twin.receive(sender, codec.decode(junk))
                ask(f"board.receive(b'{sender}', {sent[sender]})")
            self.nodes[receiver].receive(sender, codec.decode(sent[sender]))
        ask(f"setattr(node, 'direction', lambda: {self.twin.now.direction().tolist()})")
        ask("board.finish(node.gradient(lambda t, x: sum((v-1)**2 for v in x)/2, 0, board.x))")
        for node in self.nodes.values():
            node.finish()

    def compare(self, found, expected):
        def numbers(m):
            totals = [part.given_to(n) for part in (m.totals, m.closed) if part for n in RUNS]
            recalled = [(m.recalled or {}).get(name, 0) for name in RUNS]
            return np.concatenate([[m.round, m.count, m.age, m.phi], m.x, *totals, recalled])

        np.testing.assert_allclose(
            numbers(found), numbers(expected), self.tolerance, self.tolerance
        )


CYCLE = [[[1, 2], [2, 3], [3, 1], [1, 4]], [[4, 1], [2, 1], [1, 3], [3, 2]]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "single"),
    [
        ({"network": {"graphs": CYCLE}, "method__start": [9.9, -4]}, False),
        ({"constraint": {"kind": "ball", "center": [5, 0], "radius": 2}}, False),
        ({"constraint": {"kind": "none"}, "method__schedule": "constant"}, False),
        ({"method__start": [9.9, -4], "method__smoothing": 0.1, "mixing__floor": 0}, True),
    ],
)
def test_it_equals_the_core_through_loss_deafness_and_a_freeze(tmp_path, puppet, keys, single):
    path, dice = write_scenario(tmp_path, **keys), random.Random(1)
    twins = Twins(path, puppet(path, single=single))
    twins.tolerance = 1e-3 if single else 1e-9
    for t in range(100):
        twins.round(lambda: dice.random() > 0.2)
        if t in (20, 30):
            twins.announce("2", "online", ["1"] * (t == 20))
        if t in (40, 50):
            twins.announce("4", "offline" if t == 40 else "online")
        if t == 60:
            twins.twin.suspect("3")
            twins.ask("board.suspect(b'3')")
        if t in (65, 72):
            twins.announce("3" if t == 65 else "1", "online")
        if t == 70:
            twins.nodes["2"].suspect("1")
    assert twins.ask("board.recalled[b'3']") > 0.1
    assert twins.ask("board.peers[b'2'].account.repaid") > 0.1
    phi = twins.ask("board.phi")
    assert (float(np.float32(phi)) == phi) is single


@pytest.mark.slow
@pytest.mark.parametrize("single", [False, True])
def test_small_shares_survive_large_totals_and_the_end_of_an_epoch(tmp_path, puppet, single):
    path = write_scenario(tmp_path, network__nodes=2, method__smoothing=0.1)
    twins = Twins(path, puppet(path, single=single))
    twins.round()
    # As if 4,080 rounds had passed. In 32 bits, totals of this size are 0.002 apart.
    skipped, total = EPOCH_MESSAGES - 16, np.array([2e3, 2e4, -2e4])
    for name, node in twins.nodes.items():
        stream = node.mixer._streams[0]
        stream._count += skipped
        stream._totals.offered += total
        (inflow,) = node.mixer._inflows["2" if name == "1" else "1"].values()
        inflow._cursors[0].place += skipped
        inflow._cursors[0].given = inflow._cursors[0].given + total
    more = f"wire.join([wire.fixed(v) for v in {total.tolist()}])"
    stream, places = "board.streams[0]", "board.peers[b'2'].account.places"
    twins.ask(f"setattr({stream}, 'count', {1 + skipped})")
    twins.ask(f"{stream}.totals.update({{b'sum': {stream}.totals[b'sum'] + {more}}})")
    twins.ask(f"{places}.update({{0: ({1 + skipped}, 0, {places}[0][2] + {more})}})")
    twins.tolerance = 1e-4 if single else 1e-9
    for t in range(40):
        twins.round(lambda t=t: not 12 < t < 18)
    assert twins.ask(f"{stream}.closed is not None")


def spoilt(payload):
    fields = msgpack.unpackb(payload)
    phi, first, second = fields["sum"]
    wrong = {
        "v": [2, None],
        "scenario": [5],
        "run": [5, "2"],
        "round": [-1, 1.5, 10**6],
        "count": [None, 2**60],
        "phi": [0, float("nan"), "1"],
        "x": [[1.0], [float("inf"), 0], "ab"],
        "sum": [[phi, first], [phi, 1e9, second], [phi + 50, first, second], [float("nan")] * 3],
        "withheld": [7, {"1": [0.0]}],
        "recalled": [{"1": float("nan")}],
    }
    yield from (msgpack.packb(fields | {key: v}) for key in wrong for v in wrong[key])
    yield from (payload[:cut] for cut in range(0, len(payload), 7))
    yield from (payload + b"\0", b"\x91" * 999, b"\xdc\xff\xff", b"\xdd\xff\xff\xff\xff")


@pytest.mark.slow
def test_junk_moves_nothing(tmp_path, puppet):
    path = write_scenario(tmp_path, network__nodes=2)
    twins = Twins(path, puppet(path))
    for t in range(6):
        twins.round(tamper=spoilt if t % 2 else None)


def test_a_node_that_arrives_late_begins_as_the_core_does(tmp_path, puppet):
    path = write_scenario(tmp_path)
    twins = Twins(path, puppet(path))
    twins.twin.arrive_late(np.array([3.0, -20.0]))
    twins.ask("setattr(board, 'overheard', (0, [3, -20])) or board.arrive_late()")
    for t in range(6):
        twins.round(lambda t=t: t > 2)


def test_a_wrong_baseline_is_given_up(tmp_path, puppet):
    path = write_scenario(tmp_path, network__nodes=2)
    ask, refused = puppet(path), []
    ask("presence.hear(board.peers[b'2'], {'state': 'online', 'run': 2, 'process': 2}, 0)")
    for t in range(14):
        total = [0.25 * t + 1e6 * (t == 0), 0, 0]
        fields = {"v": 1, "round": t, "phi": 1, "x": [0, 0], "run": 2, "count": t + 9, "sum": total}
        refused.append(ask(f"board.receive(b'2', {msgpack.packb(fields)})", True) is not None)
    assert refused == [False] + [True] * 9 + [False] * 4
    assert ask("board.received") == [0.75, 0, 0]


@pytest.mark.parametrize(
    ("kind", "columns", "reading"),
    [("ranges", "x,y,z", 2.5), ("rssi", "x,y,z", -70), ("linear", "c1,c2", 1.2)],
)
def test_a_sensors_cost_is_the_cores(tmp_path, puppet, kind, columns, reading):
    rows = "".join(f"{k},{k},0.5{',2' * ('z' in columns)}\n" for k in (1, 2, 3))
    (tmp_path / "sensors.csv").write_text(f"sensor,{columns}\n{rows}")
    problem = {"kind": kind, "sensors": "sensors.csv", "live": {"topic": "t/{node}"}}
    path = write_scenario(
        tmp_path, problem=problem | ({} if kind == "linear" else {"height": 1.9}), network={}
    )
    ask, built = puppet(path), RawScenario.read(path).build().problem
    feeds = built.feeds(0)
    feeds.by_tag[0].push(reading)
    (cost := built.cost(0, feeds)).advance(0)
    ask("setattr(board, 'own', __import__('readings').Readings())")
    ask(f"board.own.offer({reading})")
    assert "error" in ask("board.own.offer(float('nan'))", True)
    for x in [1.0, 0.5], [3.4, 0.4], [-9.0, 7.0]:
        assert ask(f"board.own.cost(0, {x})") == pytest.approx(cost.value(np.array(x), 0.0))
    assert ask("setattr(board.own, 'age', 21) or board.own.cost(0, [-9, 7])") == 0


@pytest.mark.slow
def test_a_broadcast_needs_no_large_gap_in_the_heap(tmp_path, micropython):
    path = write_scenario(tmp_path, network__nodes=9, problem__dimension=6)
    script = device(path, tmp_path / "board") / "cramped.py"
    script.write_text(CRAMPED)
    output = subprocess.check_output([micropython, "-X", "heapsize=100k", script])
    assert int(output) > 700


CRAMPED = """
import node
board, gaps, kept = node.Node(1), None, None
for peer in board.peers.values():  # in the end, each has a total withheld
    peer.listens = True
    board.begin()
    peer.listens = False
board.peers[b"2"].listens = True
try:
    while True:  # this leaves many gaps, each too small for the message
        gaps, kept = (gaps, bytearray(200)), (kept, bytearray(100))
except MemoryError:
    while gaps:
        gaps = gaps[0]
try:
    while True:
        kept = kept, bytearray(500)
except MemoryError:
    pass
print(len(board.begin()))
"""
