"""gridrisk serve"""

from stream.cli.common import (
    ClockOption,
    ConfigOption,
    HostOption,
    KafkaOption,
    ModelOption,
    NetworkArgument,
    PortOption,
    TopicPrefixOption,
    load_network,
)


def serve(
    folder: NetworkArgument,
    kafka: KafkaOption = None,
    topic_prefix: TopicPrefixOption = None,
    host: HostOption = None,
    port: PortOption = None,
    clock: ClockOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Score a network live, from Kafka or from events posted over HTTP."""
    network = load_network(
        folder,
        config,
        model=model,
        kafka={"brokers": kafka, "topic_prefix": topic_prefix},
        server={"host": host, "port": port, "clock": clock},
    )
    from stream.serve import serve as run

    run(network)
