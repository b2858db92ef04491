"""A question or an instruction for the operator."""

from station.causes import Cause
from station.config.limits import ChannelLimits
from station.config.model import Label
from station.errors import StationError
from station.quantities import Quantity
from station.steps.base import Bench, BoardStep, Check, Finding
from station.survey.proposals import Proposals, SurveyedBoard

SAID_NO = Cause("the operator said no")
_ANSWER = Quantity(needs_no_limit=True, unlimited_because="the operator's answer needs no limit")


def is_question(text: str) -> bool:
    """Return whether a prompt asks for yes or no. Any other only waits until it is done."""
    return "?" in text or "\N{FULLWIDTH QUESTION MARK}" in text


def as_asked(text: str, site: int, sites: int) -> str:
    """Return a prompt as it is shown. An instruction is the same for all the sites."""
    return f"Site {site}: {text}" if is_question(text) and sites > 1 else text


class PromptStep(BoardStep):
    text: Label

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        """Propose nothing, since probing cannot know what to ask."""
        return []

    def measured_quantities(self) -> dict[str, Quantity]:
        return {} if is_question(self.text) else {"answer": _ANSWER}

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        agreed = bench.prompt(self.text)
        bench.wait(self.settle_s)
        if is_question(self.text):
            answer = Check("yes" if agreed else "no", agreed, self.text)
            return [Finding(checks={"answer": answer}, cause=SAID_NO)]
        if not agreed:
            raise StationError(f"the operator could not do this: {self.text}")
        return [Finding(texts={"answer": "done"}, notes={"answer": self.text})]
