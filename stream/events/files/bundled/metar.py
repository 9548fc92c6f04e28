"""Airport reports, as aviationweather.gov gives them in JSON."""

import re
from typing import Annotated

import msgspec

from riskcore.times import EARLIEST_UNIX_S, LATEST_UNIX_S
from stream.events.files.bundled import records
from stream.events.files.bundled.records import DEPTHS, SPEEDS, Context, Documents, Found, scaled
from stream.events.files.json_records import Record

_FALLING = re.compile("DZ|RA|SN|SG|PL|GR|GS|UP")


class _Report(msgspec.Struct, rename="camel"):
    """One METAR or SPECI. Its reportTime is rounded to the hour, so obsTime counts."""

    icao_id: str
    obs_time: Annotated[float, msgspec.Meta(ge=EARLIEST_UNIX_S, lt=LATEST_UNIX_S)]
    lon: float | None = None
    lat: float | None = None
    wspd: object = None
    wgst: object = None
    precip: object = None
    wx_string: str | None = None
    metar_type: str | None = None
    raw_ob: str | None = None


def read(documents: Documents, context: Context) -> list[Found]:
    totals: list[tuple[Record, bool]] = []

    def read_one(document: object) -> list[Record]:
        given = records.shaped(document, _Report, "a METAR report")
        weather = given.wx_string or ""
        # Most countries' reports have no depth, so its absence is 0 only if nothing is falling.
        is_dry = given.precip is None and not _FALLING.search(weather)
        record = records.report(
            given.obs_time,
            {"station": given.icao_id, "lon": given.lon, "lat": given.lat},
            wind_ms=scaled(given.wspd, SPEEDS["kt"]),
            gust_ms=scaled(given.wgst, SPEEDS["kt"]),
            rain_mm_h=0 if is_dry else scaled(given.precip, DEPTHS["in"]),
            lightning=records.has_thunder(weather),
        )
        totals.append((record, not (given.metar_type or given.raw_ob or "").startswith("SPECI")))
        return [record]

    found = records.each(documents, read_one)
    records.rain_to_rates(totals)
    return found
