"""A table of settings that a person wrote."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Options(BaseModel):
    """Nothing is guessed: an unknown key, a quoted number or a NaN is refused."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known, takes_any = list(cls.model_fields), cls.model_config.get("extra") == "allow"
        for key in table if isinstance(table, dict) and not takes_any else ():
            if key not in known:
                close = get_close_matches(key, known, n=1)
                cure = f"Did you mean '{close[0]}'?" if close else f"The keys are {known}"
                raise ValueError(f"unknown key '{key}'. {cure}")
        return table
