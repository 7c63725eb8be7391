"""The base model and field types that every part of a bench file is made of."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator


def _fold_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _check_hertz(frequency_hz: float) -> float:
    if not 1e6 <= frequency_hz <= 1e12:
        raise ValueError("must be in hertz, from 1e6 to 1e12: write 5.8 GHz as 5.8e9")
    return frequency_hz


#: Add to a `Literal` to accept its names in any letter case.
AnyCase = BeforeValidator(_fold_case)

Axis = Annotated[Literal["x", "y"], AnyCase]
Frequency = Annotated[float, AfterValidator(_check_hertz)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Millimetres = Annotated[float, Field(ge=-1e7, le=1e7)]
StagePosition = Annotated[list[Millimetres], Field(min_length=1, max_length=2)]  # one value for each axis
Theta = Annotated[float, Field(ge=-90, le=180)]  # a negative θ is the paper's way to write φ + 180°
Phi = Annotated[float, Field(ge=-360, le=360)]


class Section(BaseModel):
    """A table of a bench file. Unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_true_as_number(cls, value: Any, handler: Any) -> Any:
        checked = handler(value)
        if isinstance(value, bool) and not isinstance(checked, bool):
            raise ValueError("must be a number, not true or false")
        return checked
