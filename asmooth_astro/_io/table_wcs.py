"""The WCS that a table gives to its columns of positions."""

from typing import Any

from astropy.io import fits

from . import headers, keywords
from .table_columns import column_numbers

# For each image keyword: its long and short names for a column, and its REFX ending.
_COLUMN_WCS = {
    "CTYPE": ("TCTYP", "TCTY", "CTYP"),
    "CUNIT": ("TCUNI", "TCUN", "CUNI"),
    "CRVAL": ("TCRVL", "TCRV", "CRVL"),
    "CRPIX": ("TCRPX", "TCRP", "CRPX"),
    "CDELT": ("TCDLT", "TCDE", "CDLT"),
    "CROTA": ("TCROT", "TCROT", "CROT"),
}
_COLUMN_MATRIX = {"TP": "PC", "TPC": "PC", "TC": "CD", "TCD": "CD"}
_COLUMN_FRAME = {
    "RADE": "RADESYS",
    "EQUI": "EQUINOX",
    "LONP": "LONPOLE",
    "LATP": "LATPOLE",
}
_ICRS, _J2000 = {"RADESYS": "ICRS"}, {"RADESYS": "FK5", "EQUINOX": 2000.0}
#: Columns of longitude and latitude, with the frame that their names state. That is
#: empty if the header states it, and None if it is galactic. Most are VizieR's.
ANGLES: dict[tuple[str, str], dict[str, Any] | None] = {
    ("RA", "DEC"): {},
    ("RA_ICRS", "DE_ICRS"): _ICRS,
    ("RAJ2000", "DEJ2000"): _J2000,
    ("RAJ2000", "DECJ2000"): _J2000,
    ("_RAJ2000", "_DEJ2000"): _J2000,
    ("ALPHA_J2000", "DELTA_J2000"): _J2000,
    ("RADEG", "DEDEG"): {},
    ("_RA", "_DE"): {},
    ("L", "B"): None,
    ("GLON", "GLAT"): None,
    ("_GLON", "_GLAT"): None,
}
POSITION_NAMES = (
    "positions as numbers in the columns X and Y, RA and DEC, RAJ2000 and DEJ2000, "
    "RA_ICRS and DE_ICRS, or GLON and GLAT"
)


def sky_header(
    table: fits.Header, header: fits.Header, names: tuple[str, str]
) -> fits.Header:
    """The WCS of the position columns, as that of an image of unbinned pixels.

    ``table`` is the table's own header, and ``header`` describes the observation.
    """
    numbers = {i: column_numbers(table)[names[i - 1]] for i in (1, 2)}
    sky = fits.Header()
    for stem, keyword in _COLUMN_FRAME.items():
        for number in numbers.values():
            if (value := table.get(f"{stem}{number}")) is not None:
                sky.setdefault(keyword, value)
    # Use the table's system and equinox, unless the columns contradict them.
    system = header.get("RADESYS", header.get("RADECSYS"))
    if system is None or sky.get("RADESYS", system) == system:
        if system is not None and not (system == "ICRS" and "EQUINOX" in sky):
            sky["RADESYS"] = system
        for keyword in ("EQUINOX", "EPOCH"):
            if keyword in header:
                sky.setdefault(keyword, header[keyword])
    if names in ANGLES:
        # This WCS gives only the frame.
        frame = ANGLES[names]
        axes = ("GLON", "GLAT") if frame is None else ("RA--", "DEC-")
        sky["CTYPE1"], sky["CTYPE2"] = (f"{axis}-CAR" for axis in axes)
        keywords.remove(sky, lambda key: key.endswith("POLE"))
        if frame != {}:  # the names of the columns overrule the header
            keywords.remove(sky, keywords.FRAME_KEYWORDS)
            sky.update(frame or {})
    else:
        sky.extend(_projection(table, header, numbers))
    headers.state_frame(sky)
    return sky


def _projection(
    table: fits.Header, header: fits.Header, numbers: dict[int, int]
) -> fits.Header:
    cards = fits.Header()
    for axis, number in numbers.items():
        for keyword, (stem, short, ending) in _COLUMN_WCS.items():
            fallback = header.get(f"REF{'XY'[axis - 1]}{ending}")
            fallback = table.get(f"{short}{number}", fallback)
            if (value := table.get(f"{stem}{number}", fallback)) is not None:
                is_text = keyword in ("CTYPE", "CUNIT")
                cards[f"{keyword}{axis}"] = value if is_text else float(value)
        for other_axis, other in numbers.items():
            for stem, keyword in _COLUMN_MATRIX.items():
                if (value := table.get(f"{stem}{number}_{other}")) is not None:
                    cards[f"{keyword}{axis}_{other_axis}"] = float(value)
        for stem in ("TV", "TPV"):
            for key, value in table[f"{stem}{number}_*"].items():
                if (index := key.partition("_")[2]).isdigit():
                    cards[f"PV{axis}_{index}"] = float(value)
    return cards
