"""The other names of tables, columns and values. docs/tables.md lists them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence


def _words(**texts: str) -> dict[str, tuple[str, ...]]:
    return {name: tuple(text.split()) for name, text in texts.items()}


TABLE_NAMES = _words(
    devices="device 设备 设备表 设备台账",
    loads="load 负荷 负荷表 负荷点",
    sources="source 电源 电源表 电源点",
    nodes="node 节点 节点表 节点坐标",
    generators="generator 分布式电源",
    feeders="feeder 馈线 馈线表",
    projects="project 项目 项目表",
    costs="cost 造价 费用",
)

# Of two headings for one column, the earlier is taken. A unit may follow any of them.
COLUMN_NAMES = _words(
    id="编号 设备编号 设备id 设备编码 负荷编号 负荷点编号 电源编号 节点编号 馈线编号 项目编号 编码 "
    "名称 设备名称 负荷名称 电源名称 节点名称 馈线名称 项目名称",
    kind="类型 设备类型 种类 类别 线路类型",
    from_node="起点 起点节点 起始节点 首端节点 首节点 首端 始端节点",
    to_node="终点 终点节点 终止节点 末端节点 末节点 末端",
    node="节点 所在节点 接入节点 节点编号",
    length_km="长度 线路长度",
    trunk_km="主干长度 主干线长度",
    overhead_km="架空线长度 架空长度",
    cable_km="电缆长度",
    commissioned="投运日期 投运时间 投产日期 投运年份",
    rating_a="额定电流",
    rating_kva="额定容量 容量",
    installed_kva="装接容量 配变容量",
    normally_open="常开 是否常开",
    automated="自动化 是否自动化 遥控 是否遥控",
    transfer_kw="转供容量 可转供容量",
    weather_zone="气象区 气象区域 气象分区 天气区域",
    failure_rate="故障率",
    repair_h="修复时间",
    voltage_kv="电压等级 额定电压",
    feeder="馈线 所属馈线",
    tie_feeder="联络馈线",
    area="区域 所属区域 供电区域",
    customers="用户数 户数 用户数量 客户数",
    class1_customers="一级用户数 一级用户 一类用户数",
    class2_customers="二级用户数 二级用户 二类用户数",
    average_kw="平均负荷 平均功率",
    peak_kw="最大负荷 峰值负荷",
    annual_kwh="年用电量 年电量",
    sector="行业 用电类别",
    power_factor="功率因数",
    transformers="配变台数 配变数",
    sections="分段数",
    branches="分支数",
    lon="longitude 经度",
    lat="latitude 纬度",
    x="横坐标 x坐标",
    y="纵坐标 y坐标",
    time="时间",
    device="设备 设备编号",
    year="年份",
    cost="费用 造价",
)
UNIT_NAMES = _words(
    km="km 公里 千米",
    a="a 安 安培",
    kva="kva 千伏安",
    kw="kw 千瓦",
    kwh="kwh 千瓦时",
    kv="kv 千伏",
    h="h 小时",
)
_OTHER_UNITS = _words(
    km="m metres meters ft feet kft mi miles 米",
    a="ka 千安",
    kva="va mva 兆伏安",
    kw="w mw 兆瓦 万千瓦",
    kwh="mwh gwh 兆瓦时 万千瓦时",
    kv="v 伏",
    h="min minutes days 分钟 天",
)

_CHOICE_NAMES = _words(
    breaker="circuitbreaker 断路器 出线断路器",
    recloser="重合器",
    fuse="熔断器 跌落式熔断器 熔丝",
    switch="loadbreakswitch disconnector 负荷开关 隔离开关 分段开关 联络开关 刀闸 开关",
    sop="softopenpoint 智能软开关 软开关",
    overhead="overheadline 架空线 架空线路 架空",
    cable="电缆 电缆线 电缆线路",
    transformer="配变 变压器 配电变压器",
    link="连接线",
)
CHOICE_OF = {word: name for name, words in _CHOICE_NAMES.items() for word in words}
TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "是", "真", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "否", "假", "falsch", "faux"), False),
}
TOTALS = frozenset(
    spelling + end
    for word in ("total", "totals", "subtotal", "grand total", "sum", "合计", "总计", "小计")
    for spelling in (word, word.capitalize(), word.title(), word.upper())
    for end in ("", ":", " ")
)
CHINESE_WORDS = frozenset(
    word
    for words in (*COLUMN_NAMES.values(), CHOICE_OF, ("是", "否"))
    for word in words
    if not word.isascii()
)

_SEPARATORS = re.compile(r"[\W_]+")


def column_name(heading: str) -> str:
    """`Length (km)` as `length_km`. A percent sign is a unit, so it must not vanish."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    return _SEPARATORS.sub("_", text.replace("%", " percent ").replace("ω", "ohm")).strip("_")


def squashed(text: str) -> str:
    """The text without case, width, spaces and punctuation."""
    return column_name(text).replace("_", "")


def unit_of(name: str) -> str:
    """The unit that a column's name ends in, or ""."""
    stem, _, unit = name.rpartition("_")
    return unit if stem and unit in UNIT_NAMES and not stem.endswith("_ohm") else ""


def in_other_unit(name: str, headings: Iterable[str]) -> str | None:
    """The heading, if any, of this column in a unit that is not its own."""
    stems = squashed(name.rpartition("_")[0]), *COLUMN_NAMES.get(name, ())
    others = {stem + unit for stem in stems for unit in _OTHER_UNITS.get(unit_of(name), ())}
    return next((heading for heading in headings if squashed(heading) in others), None)


def names_table(text: str, table: str) -> bool:
    return squashed(text) in (table, *TABLE_NAMES.get(table, ()))


def spellings(expected: Iterable[str]) -> dict[str, list[str]]:
    """For each expected column, its squashed headings, best first."""
    found = {}
    for name in expected:
        units = (*UNIT_NAMES.get(unit_of(name), ()), "")
        others = [word + unit for word in COLUMN_NAMES.get(name, ()) for unit in units]
        found[name] = [squashed(name), *others]
    return found


def header_of(headings: Sequence[str], expected: Collection[str]) -> list[str]:
    """Each heading's column name: an expected one where the heading stands for it."""
    header = [column_name(heading) for heading in headings]
    places: dict[str, list[int]] = {}
    for place, name in enumerate(header):
        places.setdefault(name.replace("_", ""), []).append(place)
    # A mapping may expect a heading as it is written, which must not displace a column's name.
    names = [name for name in expected if name and name == column_name(name)]
    own = {squashed(name) for name in names}
    for name, (best, *others) in spellings(names).items():
        usable = [best, *(other for other in others if other not in own)]
        for place in next((places[word] for word in usable if word in places), []):
            header[place] = name
    return header
