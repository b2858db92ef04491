"""A board's own unique ID, which shows when the operator has forgotten to change the board."""

from station.advice import only_advice
from station.doubts import Doubt
from station.errors import StationError
from station.runs import UID, WHOLE_BOARD, Run, Verdict
from station.store import Store


def accept_uid(
    run: Run, store: Store, serials_by_uid: dict[str, str], *, allow_new_serial: bool
) -> None:
    """Make a measured ID the run's own, or raise `StationError` if it is another serial's.

    A refused run does not take the ID, so the board can still be retested under its true serial.
    `serials_by_uid` has the IDs of the boards in the other sites, and gains this one.
    """
    found = (
        each.text
        for each in run.measurements
        if (each.channel, each.name) == (WHOLE_BOARD, UID) and each.verdict != Verdict.FAIL
    )
    if run.uid is not None or not (uid := next(filter(None, found), None)):
        return
    owner = serials_by_uid.get(uid) or store.serial_of(uid, virtual=run.virtual)
    if owner not in (None, run.serial):
        if not allow_new_serial:
            words = (
                f"this board was tested as {owner}: its uid is {uid}. Put {run.serial} in the "
                "fixture. If the board has a new label, an engineer can test it with "
                "--allow-new-serial"
            )
            raise StationError(Doubt(words, "wrong-board"))
        run.overrides.append(f"the board with uid {uid} was tested before as {owner}")
    with only_advice("the search for an earlier uid", run.warnings.append):
        if (earlier := store.uid_of(run.serial, virtual=run.virtual)) not in (None, uid):
            run.warnings.append(
                f"{run.serial} had the uid {earlier} before. Unless that chip was replaced, two "
                "boards have this serial number"
            )
    run.uid, serials_by_uid[uid] = uid, run.serial
