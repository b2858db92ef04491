"""A question or an instruction for the operator."""

from station.causes import Cause
from station.config.limits import ChannelLimits
from station.config.model import Label
from station.errors import StationError
from station.steps.base import Bench, BoardStep, Check, Finding


def is_question(text: str) -> bool:
    """Return whether a prompt asks for yes or no. Any other only waits until it is done."""
    return "?" in text or "\N{FULLWIDTH QUESTION MARK}" in text


class PromptStep(BoardStep):
    text: Label

    def measurement_units(self) -> dict[str, str]:
        return {} if is_question(self.text) else {"answer": ""}

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        agreed = bench.prompt(self.text)
        bench.wait(self.settle_s)
        if is_question(self.text):
            answer = Check("yes" if agreed else "no", agreed, self.text)
            return [Finding(checks={"answer": answer}, cause=Cause("the operator said no"))]
        if not agreed:
            raise StationError(f"the operator could not do this: {self.text}")
        return [Finding(texts={"answer": "done"}, notes={"answer": self.text})]
