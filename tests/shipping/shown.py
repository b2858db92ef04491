"""The places where a board can be shown as fit to ship, each as `view(store, serial)`."""

from station.history.shipping import standing_of
from station.history.standing import tally
from station.reports.board_record import read_board_record
from station.store import Selection


def its_standing(store, serial):
    return standing_of(store, serial, virtual=False) == "PASS"


def a_certificate(store, serial):
    finished = [run for run in store.outcomes(Selection([serial])) if run.verdict]
    products = {product for run in finished for product in (None, run.product)}
    chosen = (Selection([serial], product=each) for each in products)
    return any(read_board_record(store, each).word == "PASS" for each in chosen)


def a_yield(store, serial):
    history = store.outcomes(Selection([serial]))
    choices = [history, *([run for run in history if run.product == of.product] for of in history)]
    return any(tally(chosen, history).final.passed for chosen in choices)


ALL = (its_standing, a_certificate, a_yield)


def the_rules_of_0_2_0(store, serial):
    """The latest verdict of each stage counts, whatever it judged and whatever came after it."""
    latest = {}
    for run in store.runs(Selection([serial])):
        stage = run.product or "DAQ", run.stage
        if run.failures or run.verdict == "PASS":
            latest[stage] = not run.failures
        elif run.verdict == "ERROR":
            latest.setdefault(stage, False)
    return bool(latest) and all(latest.values())
