"""A user's program against the release. `make lint` checks that mypy still accepts it."""

from riskcore import *  # noqa: F403
from riskcore import InputError, RiskRow, Settings, Weather
from riskcore.planning import Study, compute_indices


def storm_share(settings: Settings) -> float:
    try:
        network = read_network("demo", settings)  # noqa: F405
    except InputError as error:
        raise SystemExit(error.problems[0].mend) from None
    row: RiskRow = score(network, weather=Weather(gust_ms=25, lightning=True))[0]  # noqa: F405
    study: Study = compute_indices(network)
    print(network.name.upper(), network.size + 1, study["system"], study.warnings[:1])
    return row["causes"]["storm"] / row["probability"]


def constants(settings: Settings) -> list[float]:
    line, around = settings.classes.overhead, settings.environment
    return [
        *(line.storm_probability, line.lightning_probability, line.construction_probability),
        *(around.storm_duration_h, around.lightning_duration_h, around.construction_duration_h),
        *(line.beta, around.wind_onset_ms, settings.restoration.transfer_h),
    ]
