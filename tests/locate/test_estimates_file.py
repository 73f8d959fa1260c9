"""estimates.csv, and the figures that are drawn from it."""

import phimesh
from phimesh.lab.results.figures import plates
from phimesh.lab.results.stored import load_run
from tests.live import table


def replay(folder, sensors, **keys):
    (folder / "sensors.csv").write_text(sensors)
    levels = {"a": -50, "b": -75, "c": -80}
    rows = [
        f"{t / 2},{sensor},{level + t % 3},phone:kim\n"
        for t in range(20)
        for sensor, level in levels.items()
    ]
    (folder / "readings.csv").write_text("time,sensor,value,tag\n" + "".join(rows))
    problem = {"kind": "rssi", "sensors": "sensors.csv", "readings": "readings.csv"}
    keys |= {"rate_hz": 4, "problem": problem | {"discover": "phone:*"}}
    scenario = phimesh.Scenario(keys | {"method": {"name": "information"}}, folder)
    for _ in range(2):  # the second time, the file must be known as phimesh's own
        phimesh.simulate(scenario, folder / "out", force=True, report=False)
    return table(folder / "out/estimates.csv")


def test_the_only_tag_that_was_discovered_is_named(tmp_path):
    box = {"kind": "box", "lower": 0, "upper": 6}
    rows = replay(tmp_path, "sensor,x,y\na,0,0\nb,6,0\nc,3,6\n", constraint=box)
    assert {row["tag"] for row in rows} == {"phone:kim"}


def test_with_rooms_alone_there_is_a_zone_and_no_position(tmp_path):
    rows = replay(tmp_path, "sensor,zone\na,Hall\nb,Loft\nc,Shed\n")
    assert list(rows[-1]) == ["time", "node", "tag", "lost", "doubt", "zone", "zone_probability"]
    assert rows[-1]["zone"] == "Hall"
    drawn = [plate.name for plate in plates(load_run(tmp_path / "out"))]
    assert drawn == ["zones", "doubt", "phi", "graphs"]
