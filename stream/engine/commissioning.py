"""Names the devices whose commissioning date has not yet come."""

import math

from riskcore.network.model import Network
from riskcore.network.review import review_dates
from stream.engine.findings import Finding


class Commissioning:
    """Looks at the dates again only when the time has passed one of them."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._from_s = self._until_s = math.inf
        self._found: list[Finding] = []

    def findings(self, now_s: float) -> list[Finding]:
        if math.isfinite(now_s) and not self._from_s <= now_s < self._until_s:
            dates_s = self._network.devices.commissioned_s
            self._from_s = now_s
            self._until_s = float(dates_s.min(where=dates_s > now_s, initial=math.inf))
            self._found = [
                Finding("not_commissioned", f"{problem.message}.", f"{problem.mend}.")
                for problem in review_dates(self._network, now_s)
            ]
        return self._found
