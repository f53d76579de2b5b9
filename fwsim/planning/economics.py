"""The scenario's `[economics]` table. Published costs differ tenfold, so nothing in it has a default."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from fwsim.errors import InputError
from fwsim.planning.feeds import Feed, Files, Timing, read, without_flags
from fwsim.schema import NonNegative, Number, Positive, Schema

PRICES = ("reserve_price_per_mw_h", "energy_price_per_mwh")


class PriceFile(Timing):
    file: Files


def _number_or_file(price: Any) -> Any:
    if isinstance(price, dict):
        return PriceFile.parse(price)
    try:
        return TypeAdapter(Number).validate_python(price)
    except ValidationError:
        raise ValueError(
            f"must be a finite number, a file's name or a table with file, not {price!r}"
        ) from None


def _share_a_year(rate: Any) -> Any:
    if isinstance(rate, int | float) and rate >= 1:
        raise ValueError(f"is a share, such as 0.06 for 6% a year, not {rate:g}")
    return rate


Price = Annotated[float | PriceFile, BeforeValidator(_number_or_file)]


class Economics(Schema):
    currency: Annotated[str, Field(max_length=20)] = ""
    reserve_price_per_mw_h: Price | None = None
    energy_price_per_mwh: Price | None = None
    investment: NonNegative | None = None
    investment_per_flywheel: NonNegative | None = None
    battery_replacement_cost: NonNegative | None = None
    upkeep_per_year: NonNegative | None = None
    lifetime_years: Annotated[Positive, Field(le=1000)] | None = None
    discount_rate: Annotated[NonNegative, BeforeValidator(_share_a_year)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.reserve_price_per_mw_h is None and self.energy_price_per_mwh is None:
            raise ValueError(f"give {' or '.join(PRICES)}; there are no default prices")
        invested = self.investment_per_flywheel if self.investment is None else self.investment
        needed = {"investment": invested, **self.model_dump(include={"lifetime_years", "discount_rate"})}
        missing = [key for key, value in needed.items() if value is None]
        if 0 < len(missing) < len(needed):
            raise ValueError(f"the net present value also needs {' and '.join(missing)}")
        return self


def open_prices(economics: Economics | None) -> dict[str, Feed]:
    """The prices that are files, by their key. A gap would be a price of 0, so it is refused."""
    feeds = {}
    for key in PRICES:
        if isinstance(price := getattr(economics, key, None), PriceFile):
            if price.gaps == "idle" and "gaps" in price.model_fields_set:
                raise InputError(f'economics.{key}.gaps: a price cannot idle; choose "hold" or "error"')
            strict = price.model_copy(update={"gaps": "hold" if price.gaps == "hold" else "error"})
            with without_flags(f"a table such as {key} = {{ file = ..., ... }}"):
                feeds[key] = read(price.file, strict, "price")
    return feeds
