"""The types of a config's values, with their limits, and the base class of its sections."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed: {pair[0]:g} is above {pair[1]:g}")
    return pair


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _names_files(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not (names and all(isinstance(name, str) for name in names)):
        raise ValueError("expected a file, or a list of files")
    return value


Files = Annotated[str | list[str], BeforeValidator(_names_files)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Mass = Annotated[Real, Field(ge=0.1, le=1e4)]
Ratio = Annotated[Real, Field(ge=1, le=1e3)]
Spin = Annotated[Real, Field(ge=0, le=1)]
MassRange = Annotated[tuple[Mass, Mass], AfterValidator(_ordered)]
RatioRange = Annotated[tuple[Ratio, Ratio], AfterValidator(_ordered)]
SpinRange = Annotated[tuple[Spin, Spin], AfterValidator(_ordered)]
# Names become folders and words of commands, so they hold only characters that are safe there.
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,31}$")]
ModelName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")]
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.,@-]*$", coerce_numbers_to_str=True)]


# A section refuses unknown keys, infinity and NaN, and cannot be changed once it is made.
class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
