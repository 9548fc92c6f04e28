"""Airport reports, as aviationweather.gov gives them in JSON."""

from typing import Annotated

import msgspec

from riskcore.times import EARLIEST_UNIX_S, LATEST_UNIX_S
from stream.events.files.bundled import metar_text, records
from stream.events.files.bundled.records import DEPTHS, SPEEDS, Context, Documents, Found, scaled
from stream.events.files.json_records import Record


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
    texts: list[tuple[str, str]] = []

    def read_one(document: object) -> list[Record]:
        given = records.shaped(document, _Report, "a METAR report")
        codes, text = given.wx_string or "", given.raw_ob or ""
        wind, gust, unit = given.wspd, given.wgst, "kt"
        if wind is None and gust is None:
            wind, gust, unit = metar_text.wind_of(text)
        has_wind = wind is not None or gust is not None
        # Most countries' reports have no depth, so its absence is 0 only if nothing is falling.
        is_dry = given.precip is None and metar_text.is_dry(codes, text, has_wind)
        record = records.report(
            given.obs_time,
            {"station": given.icao_id, "lon": given.lon, "lat": given.lat},
            wind_ms=scaled(wind, SPEEDS[unit]),
            gust_ms=scaled(gust, SPEEDS[unit]),
            rain_mm_h=0 if is_dry else scaled(given.precip, DEPTHS["in"]),
            lightning=metar_text.has_thunder(codes, text, has_wind),
        )
        totals.append((record, not (given.metar_type or given.raw_ob or "").startswith("SPECI")))
        texts.append((codes, text))
        return [record]

    found = records.each(documents, read_one)
    records.rain_to_rates(totals)
    for (record, _), stated in zip(totals, texts, strict=True):
        record["rain_mm_h"] = metar_text.rain_at_least_stated(record["rain_mm_h"], *stated)
    return records.with_measurements(found)
