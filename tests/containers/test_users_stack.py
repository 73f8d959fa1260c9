import pytest

from tests.containers.users_project import NODES
from tests.pages import ask


def test_a_users_locked_testbed_builds_logs_in_and_tracks(users_project):
    with users_project.result().running() as stack:
        secrets = stack.folder / "secrets"
        stack.inside("monitor", "python", "-c", "import phimesh.installed, own_package")
        stack.wait_for("count(abs(phimesh_decision - 7) < 0.5) == 3")
        assert stack.values('up{job="agents"}').keys() == set(NODES)
        assert stack.values("phimesh_phi").keys() == set(NODES)
        stack.wait_until_healthy(*stack.services)

        order = "loss", "--probability=0.1"
        with pytest.raises(AssertionError, match="refused the login"):
            stack.fault(*order)
        stack.fault(*order, "--username=operator", f"--password-file={secrets / 'operator'}")
        stack.wait_for('sum(phimesh_active_faults{kind="loss"}) == 3')

        token = (secrets / "web-token").read_text().strip()
        assert ask(stack.page)[1]["nodes"].keys() == set(NODES)
        assert ask(stack.page, "DELETE", "/api/faults")[0] == 401
        assert ask(stack.page, "DELETE", "/api/faults", Authorization=f"Bearer {token}")[0] == 200
        stack.wait_for('sum(phimesh_active_faults{kind="loss"}) == 0')

        for private in ("/run/secrets/passwords", "/mosquitto/config/acl"):
            assert stack.inside("broker", "stat", "-c", "%u %g %a", private) == "1883 1883 600\n"

        shown = stack.compose("logs") + str([stack.inspect(name) for name in stack.services])
        for user in (*stack.agents, "monitor", "operator", "health", "web-token"):
            assert (secrets / user).read_text().strip() not in shown
