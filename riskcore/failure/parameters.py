"""Each device's constants: its class's, unless its own row says otherwise."""

import numpy as np

from riskcore.arrays import Floats
from riskcore.network.kinds import IS_LINE, KIND_NAMES
from riskcore.network.model import Network
from riskcore.settings import Settings


def class_table(settings: Settings, key: str) -> Floats:
    """One class setting for each kind, to index with kinds. Links get 0."""
    classes = [getattr(settings.classes, kind, None) for kind in KIND_NAMES]
    return np.array([getattr(values, key) if values else 0.0 for values in classes], np.float64)


def bathtub_shape(settings: Settings) -> list[Floats]:
    """Beta and the two knees for each kind. Links get a flat curve, since knees of 0 give NaN."""
    tables = (class_table(settings, key) for key in ("beta", "run_in_years", "wear_out_years"))
    return [np.where(table > 0, table, 1.0) for table in tables]


def exposure(network: Network) -> Floats:
    """Kilometres for lines, 1 for the rest."""
    return np.where(IS_LINE[network.devices.kind], network.devices.length_km, 1.0)


def class_rate(network: Network) -> Floats:
    """Failures a year in useful life, going by the class alone."""
    return class_table(network.settings, "failure_rate")[network.devices.kind] * exposure(network)


def base_rate(network: Network) -> Floats:
    """Failures a year in useful life."""
    given = network.devices.failure_rate
    return np.where(np.isnan(given), class_rate(network), given)


def repair_h(network: Network) -> Floats:
    given = network.devices.repair_h
    by_class = class_table(network.settings, "repair_h")[network.devices.kind]
    return np.where(np.isnan(given), by_class, given)
