import pytest

from fwsim import InputError, read_signal


def prices(folder, header, values, hours=1):
    path = folder / "prices.csv"
    rows = [f"2025-01-14 {hours * row:02}:00,{value}" for row, value in enumerate(values)]
    path.write_text("\n".join([f"time,{header}", *rows, ""]))
    return path


@pytest.mark.parametrize(
    "header",
    ["Price (EUR/MWh)", "EUR/MW/h", "(EUR/MW)/h", "£/MWh", "price_eur_mwh", "Preis [€/MWh]", "$ per MWh"],
)
def test_prices_are_taken_as_they_are_however_far_out(header, tmp_path):
    signal = read_signal(prices(tmp_path, header, [80.5, -999, 9999, 12]), "price")
    assert signal.values.tolist() == [80.5, -999, 9999, 12]
    assert signal.notes == []


@pytest.mark.parametrize(
    ("header", "per_mwh"), [("EUR/kWh", 250), ("Preis (ct/kWh)", 2.5), ("p/kWh", 2.5), ("öre/kWh", 2.5)]
)
def test_a_price_per_kwh_is_converted_with_a_note(header, per_mwh, tmp_path):
    signal = read_signal(prices(tmp_path, header, [0.25, -0.5]), "price")
    assert signal.values.tolist() == [per_mwh, -2 * per_mwh]
    assert "per MWh" in signal.notes[0]


def test_each_price_holds_for_its_block(tmp_path):
    signal = read_signal(prices(tmp_path, "EUR/MW/h", [10, -9999, 30], hours=4), "price", missing=-9999)
    assert signal.slots(0, 6, 7200)[0].tolist() == [10, 10, 10, 10, 30, 30]


def test_a_price_is_no_power(tmp_path):
    with pytest.raises(InputError, match="a unit of price"):
        read_signal(prices(tmp_path, "EUR/MW/h", [10, 20]), "power")
    both = prices(tmp_path, "Price (EUR/MWh),Load (MW)", ["80,1", "90,2"])
    assert read_signal(both, None).values.tolist() == [1000, 2000]
    assert read_signal(both, "price").values.tolist() == [80, 90]


def test_a_price_per_mw_is_for_an_hour_or_for_its_block(tmp_path):
    assert read_signal(prices(tmp_path, "EUR/MW", [40, 80]), "price").values.tolist() == [40, 80]
    blocks = prices(tmp_path, "EUR/MW", [40, 80], hours=4)
    with pytest.raises(InputError, match="each period of 4 h"):
        read_signal(blocks, "price")
    assert read_signal(blocks, "price", unit="per MW").values.tolist() == [10, 20]
    assert read_signal(blocks, "price", unit="EUR/MW/h").values.tolist() == [40, 80]
