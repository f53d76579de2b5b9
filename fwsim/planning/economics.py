"""The scenario's `[economics]` table. Published costs differ tenfold, so nothing in it has a default."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from fwsim.errors import InputError, unknown
from fwsim.planning.feeds import Feed, Opened, Samples, Timing, read, without_flags
from fwsim.schema import NonNegative, Number, Positive, Schema
from fwsim.services.stack import Stack

PRICES = ("reserve_price_per_mw_h", "energy_price_per_mwh")


class PriceFile(Samples):
    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        if not (self.file or self.source):
            raise ValueError("file is missing")
        return self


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


def is_by_service(price: Any) -> bool:
    """Whether it is a table with a price for each of a plant's services."""
    return isinstance(price, dict) and bool(price) and not price.keys() & PriceFile.model_fields.keys()


def _one_or_each(price: Any) -> Any:
    if is_by_service(price):
        return {label: _number_or_file(one) for label, one in price.items()}
    return _number_or_file(price)


Price = Annotated[float | PriceFile, BeforeValidator(_number_or_file)]
ReservePrice = Annotated[float | PriceFile | dict[str, float | PriceFile], BeforeValidator(_one_or_each)]


class Economics(Schema):
    currency: Annotated[str, Field(max_length=20)] = ""
    reserve_price_per_mw_h: ReservePrice | None = None
    energy_price_per_mwh: Price | None = None
    demand_charge_per_kw_month: NonNegative | None = None
    investment: NonNegative | None = None
    investment_per_flywheel: NonNegative | None = None
    battery_replacement_cost: NonNegative | None = None
    upkeep_per_year: NonNegative | None = None
    lifetime_years: Annotated[Positive, Field(le=1000)] | None = None
    discount_rate: Annotated[NonNegative, BeforeValidator(_share_a_year)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if all(getattr(self, key) is None for key in (*PRICES, "demand_charge_per_kw_month")):
            raise ValueError(
                f"give {' or '.join(PRICES)}, or demand_charge_per_kw_month; there are no default prices"
            )
        invested = self.investment_per_flywheel if self.investment is None else self.investment
        needed = {"investment": invested, **self.model_dump(include={"lifetime_years", "discount_rate"})}
        missing = [key for key, value in needed.items() if value is None]
        if 0 < len(missing) < len(needed):
            raise ValueError(f"the net present value also needs {' and '.join(missing)}")
        return self


class Prices(NamedTuple):
    """A plant's, with their files read."""

    economics: Economics | None  # with those files named one by one
    energy: float | Feed | None
    reserves: dict[str, float | Feed]  # by the service's label

    @property
    def feeds(self) -> list[Feed]:
        return [price for price in (*self.reserves.values(), self.energy) if isinstance(price, Feed)]

    def with_feeds(self, change: Callable[[Feed], Feed]) -> "Prices":
        def changed(price: Any) -> Any:
            return change(price) if isinstance(price, Feed) else price

        reserves = {label: changed(price) for label, price in self.reserves.items()}
        return Prices(self.economics, changed(self.energy), reserves)


def open_prices(economics: Economics | None, stack: Stack, opened: Opened) -> Prices:
    if economics is None:
        return Prices(None, None, {})
    stated, (reserve_key, energy_key) = economics.reserve_price_per_mw_h, PRICES
    reserves = {label: _opened(reserve_key, one, opened) for label, one in _by_label(stated, stack).items()}
    each = {label: _settled(price) for label, price in reserves.items()}
    settled: dict[str, Any] = {
        reserve_key: each if isinstance(stated, dict) else next(iter(each.values()), None)
    }
    energy = None
    if economics.energy_price_per_mwh is not None:
        energy = _opened(energy_key, economics.energy_price_per_mwh, opened)
        settled[energy_key] = _settled(energy)
    return Prices(economics.model_copy(update=settled), energy, reserves)


def _by_label(price: ReservePrice | None, stack: Stack) -> dict[str, float | PriceFile]:
    if price is None:
        return {}
    sold = [label for label, one in zip(stack.labels, stack.services, strict=True) if one.terms.has_reserve]
    if not sold:
        name = " and ".join(stack.labels)
        raise InputError(f"economics.reserve_price_per_mw_h: the service {name} sells no reserve")
    if not isinstance(price, dict):
        return dict.fromkeys(sold, price)
    for label in price.keys() - sold:
        raise unknown("reserve in economics.reserve_price_per_mw_h:", label, sold)
    for label in sold - price.keys():
        raise InputError(f"economics.reserve_price_per_mw_h has no price for {label}; give one, or 0")
    return price


def _opened(key: str, price: float | PriceFile, opened: Opened) -> float | Feed:
    """A gap would be a price of 0, so it is refused."""
    if not isinstance(price, PriceFile):
        return price
    if price.gaps == "idle" and "gaps" in price.model_fields_set:
        raise InputError(f'economics.{key}.gaps: a price cannot idle; choose "hold" or "error"')
    strict = price.model_copy(update={"gaps": "hold" if price.gaps == "hold" else "error"})
    with without_flags(f"a table such as {key} = {{ file = ..., ... }}"):
        return read(price.source or price.file, strict, "price", opened)


def _settled(price: float | Feed) -> float | Timing:
    return price.settled if isinstance(price, Feed) else price
