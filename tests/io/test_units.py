"""Quantities in the spellings that people use."""

import math
import subprocess
import sys

import pytest

from mevi_fenics import InputError
from mevi_fenics.io import units
from mevi_fenics.io.units import Units

MM_KPA = Units("mm", "kPa")


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        *((text, "length", 0.01) for text in ("0.01 mm", "10µm", "10 μm", "10 um", "1e-5 m", "0,01 mm", "10 microns")),
        *((f"1000 {unit}", "density", 1e-6) for unit in ("kg/m^3", "kg/m³", "kg / m3", "kg·m⁻³", "kg/m**3", "g/l")),
        *((text, "frequency", 50) for text in ("50 Hz", "50\xa0hz", "0.05 kHz", "3000 rpm", f"{100 * math.pi} rad/s")),
        (f"{math.pi / 10} rad/ms", "frequency", 50),
        ("1 000 N", "force", 1e6),
        ("−2 kN", "force", -2e6),
        ("1 N/mm²", "stress", 1e3),
        ("1 psi", "stress", 6.894757),
        ("1 mPa", "stress", 1e-6),
        (0, "stress", 0),
        *((text, "moment", 2e6) for text in ("2 N m", "2 Nm", "2 N·m", "2000 Nmm", "0.002 kN-m", "2 kN mm")),
        ("1 lbf in", "moment", 112984.83),
    ],
)
def test_spellings(text, kind, expected):
    assert MM_KPA.number(text, kind, "key") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("system", "text", "kind", "message"),
    [
        (MM_KPA, 50, "frequency", 'needs a unit, as in "50 Hz"'),
        (MM_KPA, "50 mm", "frequency", "not a unit of frequency"),
        (MM_KPA, "50 1/s", "frequency", "cycles or radians"),
        (MM_KPA, "1,000 kg/m^3", "density", "decimals or thousands"),
        (MM_KPA, "1 mpa", "stress", "not a unit of stress"),
        (MM_KPA, "1 2 mm", "length", "not a unit of length"),
        (MM_KPA, "heavy", "density", "not a number"),
        (MM_KPA, "1e999 mm", "length", "finite"),
        (MM_KPA, "0.1 px", "length", "data are not"),
        (Units("px", "kPa"), "1 N", "force", "pixel_size"),
        (Units(None, "kPa"), "1 mm", "length", "length_unit"),
    ],
)
def test_refusals(system, text, kind, message):
    with pytest.raises(InputError, match=message):
        system.number(text, kind, "key")


def test_data_without_a_size_serve_where_none_is_needed():
    assert Units("px", "kPa").number("0.1 pixels", "length", "noise") == 0.1
    assert Units(None, "kPa").number(0.1, "length", "noise") == 0.1
    assert Units(None, "MPa").number("1 GPa", "stress", "modulus") == 1000


def test_the_table_agrees_with_pint():
    for kind, table in units._EVERYDAY.items():
        assert {name: units._from_pint(name, kind) for name in table} == pytest.approx(table)


def test_everyday_units_leave_pint_unloaded():
    code = (
        "import sys; from mevi_fenics.io.units import Units;"
        "Units('µm', 'GPa').number('1 kg/m³', 'density', ''); print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
