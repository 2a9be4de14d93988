from beamctl.control.actions import Answer
from beamctl.control.duplicates import Duplicates
from beamctl.control.events import Now


def test_an_answer_is_remembered_for_a_minute():
    duplicates = Duplicates()
    assert not duplicates.joins_another("key", 1) and duplicates.joins_another("key", 2)
    assert duplicates.answered("key", '{"ok": true}', Now(0, 5000)) == [2]
    assert duplicates.first_answer("key", Now(59, 0)) == {"ok": True}
    assert duplicates.first_answer("key", Now(61, 0)) is None


def test_a_restart_remembers_for_the_rest_of_that_minute():
    duplicates = Duplicates()
    duplicates.recall([Answer("old", 930, "{}"), Answer("young", 950, "{}")], Now(0, 1000))
    assert duplicates.first_answer("old", Now(0, 1000)) is None
    assert duplicates.first_answer("young", Now(9, 1009)) == {}
    assert duplicates.first_answer("young", Now(11, 1011)) is None
