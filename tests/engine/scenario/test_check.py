import pytest

from tests.live import command, sets


@pytest.mark.parametrize(
    ("example", "keys", "words"),
    [
        ("quartic", {"faults": '[{kind="loss",probability=0.1}]'}, "plain mixing collapses"),
        ("demo", {"rounds": 5, "faults": '[{kind="loss",probability=0.1,start=5}]'}, "last round"),
        ("demo", {"method__options__step": 0.1}, "zeroth-order ignores this table"),
        ("live", {"problem__live__topic": "tele/one/SENSOR"}, "would read the same numbers"),
    ],
)
def test_check_warns_of_what_is_valid_but_unlikely_to_be_meant(example, keys, words):
    assert words in command("check", example, *sets(**keys))


def test_sensors_may_share_a_topic_if_their_fields_differ():
    keys = sets(problem__live__topic="ranges", problem__live__field="to.{node}")
    assert "warning" not in command("check", "live", *keys)
