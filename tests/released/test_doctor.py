"""`doctor --report` keeps its keys and their types."""

from tests.released.command import doctor_report
from tests.released.releases import RELEASES, fixtures, stored

RELEASED = [
    stored("doctor", release)
    for release in RELEASES
    if (fixtures(release) / "doctor.json").exists()
]


def assert_same_form(today, released, where):
    assert type(today) is type(released), where
    if isinstance(released, dict):
        assert released.keys() <= today.keys(), where
        for key, value in released.items():
            assert_same_form(today[key], value, f"{where}[{key!r}]")
    elif isinstance(released, list) and released:
        # Its length depends on the machine.
        assert today, where
        for each in today:
            assert_same_form(each, released[0], f"{where}[]")


def test_report_keeps_its_keys_and_types():
    today = doctor_report()
    assert RELEASED
    for released in RELEASED:
        assert today["format"] == released["format"]
        assert today["version"] >= released["version"]
        assert_same_form(today, released | {"backends": []}, "report")
        # An entry's keys follow from its status, and that depends on the machine.
        forms = {entry["status"]: entry for entry in released["backends"]}
        assert {entry["name"] for entry in today["backends"]} >= {"cuda", "cpu"}
        for entry in today["backends"]:
            assert_same_form(entry, forms[entry["status"]], entry["name"])
