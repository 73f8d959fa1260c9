import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.locate.advice.alarms import Alarms
from phimesh.locate.estimate import from_json, of_tags


def test_a_lasting_doubt_is_logged_once_with_its_tags(caplog):
    alarms = Alarms("door", doubts=True)
    x = np.ones(2)
    for time in range(20):
        tags = {"blue": (), "red": ("outside",)}.items()
        alarms.hear(of_tags([Estimate(x, time, time, x, False, why, tag) for tag, why in tags]))
        assert len(caplog.messages) == (time > 5)
    assert caplog.messages[0].startswith("node door doubts its estimate of red: ")


def test_a_doubt_of_a_later_release_is_still_a_doubt():
    own = {"x": [1, 2], "sd": [1, 1], "lost": False, "doubt": ["of_later"]}
    fields = {"round": 1, "time": 1, "offset": 0, "noise": 1, "suspect": None, "tags": {"a": own}}
    assert from_json(fields, ["a"], 2).doubt == ("of_later",)
