"""The fields of all event types, what each holds, and what exports call them."""

from collections.abc import Collection
from enum import Enum, auto
from typing import Any

from riskcore.tables.zones import split_zone
from stream.events.field_types import OUTAGE_FLAGS
from stream.events.files.units import bare
from stream.events.schemas import POWER_FIELDS, SCHEMAS


class FieldType(Enum):
    """The type of value that a field holds."""

    TIME = auto()
    NUMBER = auto()
    NUMBERS = auto()
    FLAG = auto()  # or a count
    FLAG_OR_TIME = auto()
    CHOICE = auto()
    TEXT = auto()
    TEXTS = auto()


def _forms(schema: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """What a property may be, by JSON type."""
    if "anyOf" in schema:
        return {name: form for part in schema["anyOf"] for name, form in _forms(part).items()}
    return {str(schema.get("type")): schema}


def _field_type(schema: dict[str, Any]) -> FieldType:
    forms = _forms(schema)
    if "array" in forms:
        return FieldType.NUMBERS if "number" in _forms(forms["array"]["items"]) else FieldType.TEXTS
    if "boolean" in forms:
        return FieldType.FLAG_OR_TIME if "string" in forms else FieldType.FLAG
    if "number" in forms or "integer" in forms:
        return FieldType.TIME if "string" in forms else FieldType.NUMBER
    return (
        FieldType.CHOICE if {"enum", "const"} & forms.get("string", {}).keys() else FieldType.TEXT
    )


FIELDS = {
    name: _field_type(shape)
    for schema in SCHEMAS.values()
    for name, shape in schema.model_json_schema()["properties"].items()
}
# With a tags table, two columns stand for the device and all its measurements.
COLUMN_TYPES = FIELDS | {"tag": FieldType.TEXT, "value": FieldType.NUMBER}
TIMED_FIELDS = frozenset(
    name for name, kind in FIELDS.items() if kind in (FieldType.TIME, FieldType.FLAG_OR_TIME)
)


def _by_spelling(**spellings: str) -> dict[str, str]:
    return {bare(word): name for name, words in spellings.items() for word in words.split()}


_RESTORED_AT = (
    "restored_at restored_time restore_time restoration_time time_restored "
    "恢复时间 复电时间 送电时间 恢复供电时间"
)
RESTORED_TIME_NAMES = frozenset(map(bare, _RESTORED_AT.split()))

# Headings that mean a field in its own unit, unless they state another.
NAMES = _by_spelling(
    type="event_type 类型 事件类型",
    time="timestamp datetime 时间 时刻 日期时间 采集时间 数据时间 观测时间 发生时间",
    device="device_id 设备 设备编号 设备ID 设备名称",
    devices="设备列表 相关设备",
    zone="weather_zone 区域 气象区 气象区域 气象分区 天气区域",
    load_ratio="负载率 负荷率",
    current_a="电流",
    apparent_kva="视在功率",
    wind_ms="风速 平均风速",
    gust_ms="阵风 阵风风速 极大风速",
    rain_mm_h="雨强 降雨强度 降水强度",
    lightning="lightning_count lightning_strikes strikes 雷电 闪电 雷击 雷击次数",
    id="编号 施工编号 工程编号",
    start="start_time start_date 开始 开始时间 开始日期",
    end="end_time end_date 结束 结束时间 结束日期",
    cancelled="canceled 取消 已取消 是否取消",
    lon="longitude 经度",
    lat="latitude 纬度",
    radius_m="半径",
    state="状态 开关状态",
    cause="原因 故障原因 停电原因",
    restored=f"is_restored 已恢复 是否恢复 已复电 是否复电 {_RESTORED_AT}",
    planned="is_planned 计划 计划停电 是否计划 是否计划停电 停电性质 停电类型",
    station="station_id stations_id 站号 站点 气象站",
    phase="相别",
    quality="质量 品质 数据质量",
    active_kw="kW 有功 有功功率",
    reactive_kvar="kvar 无功 无功功率",
    power_factor="pf cos_phi power_factor% pf% 功率因数 功率因数%",
) | {bare(name): name for name in FIELDS}

# Headings that mean a field only with a unit after them.
QUANTITIES = _by_spelling(
    load_ratio="load loading utilisation utilization 负载 负荷",
    current_a="current",
    apparent_kva="apparent apparent_power",
    active_kw="active active_power real_power power p",
    reactive_kvar="reactive reactive_power q",
    wind_ms="wind winds wind_speed wind_spd mean_wind 风力",
    gust_ms="gust gusts gust_speed wind_gust wind_gusts wind_gust_speed",
    rain_mm_h="rain rainfall rain_rate precip precipitation 雨量 降雨 降雨量 降水 降水量",
    radius_m="radius",
)

DATE_NAMES = ("date", "日期")
# These give the time only if no other column does.
_OTHER_TIME_NAMES = _by_spelling(
    time="zeit uhrzeit zeitstempel zeitpunkt mess_datum local_time time_local 停电时间 故障时间",
    date="datum",
) | dict.fromkeys(DATE_NAMES, "date")

# Exports use these headings for other things too, so such a column never refuses a table.
SIDE_FIELDS = frozenset(("station", "phase", "quality", "on_change", *POWER_FIELDS, *OUTAGE_FLAGS))

_CHOICES = {
    "type": _by_spelling(
        loading="负载 负荷",
        weather="天气 气象",
        forecast="预报 天气预报",
        construction="施工",
        switching="开关 倒闸 开关变位",
        outage="停电 故障",
    ),
    "state": _by_spelling(
        closed="close 合 合闸 合位 闭合",
        open="opened 分 分闸 分位 断开",
        out_of_service="out_of_service 停运 检修 退出运行",
    ),
    "cause": _by_spelling(
        ageing="aging 老化",
        overload="过载 过负荷",
        storm="风暴 暴风雨 大风 台风",
        lightning="雷击 雷电",
        construction="施工 施工破坏",
        unknown="未知 不明",
    ),
}


# Exports of any type may carry these.
_COMMON_FIELDS = {"time", "type", "id", "device", "devices", "zone", "lon", "lat", "x", "y"}
_SPECIFIC_FIELDS = FIELDS.keys() - _COMMON_FIELDS - SIDE_FIELDS


def choice_of(field: str, text: str) -> str:
    return _CHOICES.get(field, {}).get(bare(text), text.lower())


def time_field_of(heading: str) -> str | None:
    """The field of times, or "date", that a heading names beside any zone."""
    rest, zone = split_zone(heading)
    for name in (bare(heading), bare(rest), bare(rest).removesuffix("in")):
        meant = NAMES.get(name) or _OTHER_TIME_NAMES.get(name)
        if meant == "date" or FIELDS.get(meant or "") == FieldType.TIME:
            return meant
    is_zone_alone = not bare(rest) and bare(zone) in ("utc", "gmt", "北京时间", "世界时")
    return "time" if is_zone_alone else None


def inferred_type(names: Collection[str]) -> str | None:
    """The first event type that has all the fields in `names`, apart from the common ones."""
    specific = _SPECIFIC_FIELDS.intersection(names)
    if not specific:
        if "id" in names and "devices" in names:
            return "construction"
        if any(name in names for name in POWER_FIELDS):
            return "loading"
        return "outage" if "device" in names and any(n in names for n in OUTAGE_FLAGS) else None
    if specific <= {"end", "cause"} and "end" in specific:
        # Works have an end too. They always have an id, and an outage may have one.
        says_outage = "id" not in names or any(n in names for n in ("cause", *OUTAGE_FLAGS))
        if "device" in names and "devices" not in names and says_outage:
            return "outage"
        return None if "cause" in specific else "construction"
    found = next((name for name, s in SCHEMAS.items() if specific <= s.model_fields.keys()), None)
    # A forecast has the fields of both loading and weather. Only its period tells it from a mix.
    return None if found == "forecast" and specific.isdisjoint(("start", "end")) else found
