"""The device panel's reliefs, for a job's process. It does not import the server."""

from riskcore.rows import RiskRow
from riskcore.times import format_time
from stream.analysis.advice.relief import relief_for
from stream.analysis.advice.what_if import Situation


def answer_reliefs(_body: bytes, situation: Situation, row: RiskRow) -> dict[str, object]:
    """With the device's figures of the same moment, since the weather moves on."""
    return {
        "time": format_time(situation.now_s),
        "risk": row["risk"],
        "customer_minutes": row["expected_customer_minutes"],
        "reliefs": relief_for(situation, row["device"]),
    }
