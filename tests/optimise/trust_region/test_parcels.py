"""What travels when."""

from collections import Counter

from phimesh.optimise.trust_region.parcels import Outbox, Shelf, size_of
from phimesh.optimise.trust_region.relay import digest_of


def test_a_large_parcel_goes_for_whole_laps_and_ever_more_seldom():
    outbox = Outbox(rests=True)
    sent = [outbox.pick({"large": bytes(1000), "small": bytes(8)}, 5000, 3) for _ in range(300)]
    rounds = [t for t, picked in enumerate(sent) if "large" in picked]
    assert rounds == [3 * lap + k for lap in (0, 1, 4, 16, 48, 80) for k in range(3)]
    assert all("small" in picked for picked in sent)


def test_parcels_that_do_not_fit_take_turns_and_each_meets_every_graph():
    outbox = Outbox(rests=False)
    parcels = {key: bytes(1000) for key in range(6)}
    met = Counter()
    for t in range(18):
        picked = outbox.pick(parcels, 2500, 3)
        assert size_of(picked) <= 2500
        met.update((key, t % 3) for key in picked)
    assert len(met) == 18 and set(met.values()) == {2}


def test_a_plan_is_put_together_from_parts_that_came_at_different_times():
    shelf = Shelf(capacity=3)
    wanted = digest_of(b"a"), digest_of(b"b")
    shelf.put([b"b"])
    for stranger in b"wxyz":
        shelf.put([bytes([stranger])])
        assert shelf.take(wanted) is None
    shelf.put([b"a"])
    assert shelf.take(wanted) == (b"a", b"b")
    assert shelf.take((digest_of(b"w"),)) is None
