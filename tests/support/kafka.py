"""A real Apache Kafka broker on the loopback interface."""

import asyncio
import base64
import hashlib
import json
import os
import re
import secrets
import shutil
import subprocess
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import trustme
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from tests.support.processes import ROOT, Process, free_port, is_listening

POM = Path(__file__).with_name("kafka-pom.xml")
JAVA = [
    "java",
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]
PROPERTIES = """\
process.roles=broker,controller
node.id=1
log.dirs={data}
listeners=PLAINTEXT://{address},SASL://{sasl_address},TLS://{tls_address},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://{address},SASL://{sasl_address},TLS://{tls_address}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL:SASL_PLAINTEXT,TLS:SASL_SSL,\
CONTROLLER:PLAINTEXT
controller.listener.names=CONTROLLER
controller.quorum.voters=1@{controller}
ssl.keystore.type=PEM
ssl.keystore.location={key_and_certificate}
ssl.truststore.type=PEM
ssl.truststore.location={authority}
listener.name.tls.ssl.client.auth=required
listener.name.tls.sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.tls.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
sasl.enabled.mechanisms=PLAIN,OAUTHBEARER
# Takes unsigned tokens. Their subjects are the only users that ACLs limit.
listener.name.sasl.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
unsecuredLoginStringClaim_sub="broker";
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:{user}
listener.name.sasl.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=500
log.cleaner.dedupe.buffer.size=8388608
# After a kill, the node cannot register again until its old session has run out.
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
"""


class BrokerUnavailable(Exception):
    pass


def unsigned_token(subject, lifetime_s=3600):
    """A JSON Web Token that the SASL listener takes for OAUTHBEARER."""
    now_s = int(time.time())
    parts = {"alg": "none"}, {"sub": subject, "iat": now_s - 7200, "exp": now_s + lifetime_s}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in parts)
    return "".join(f"{part.decode().rstrip('=')}." for part in encoded)


def kafka_env(**keys):
    return {f"GRIDRISK_KAFKA__{key.upper()}": str(value) for key, value in keys.items()}


def findings(server, code):
    """The messages of a server's findings that have this code, as one text."""
    found = server.get("/api/v1/status")["findings"]
    return " ".join(finding["message"] for finding in found if finding["code"] == code)


class Broker:
    """One node with its files in `folder`. It can be started again after `stop` or `kill`."""

    def __init__(self, folder=None):
        _check_machine()
        self._temporary = None if folder else tempfile.TemporaryDirectory(prefix="broker-")
        self.folder = Path(folder or self._temporary.name)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.sasl_address = f"127.0.0.1:{free_port()}"
        # Wants SCRAM-SHA-512 and a client certificate; the broker's own will do.
        self.tls_address = f"127.0.0.1:{free_port()}"
        self.ca_file, self.cert_file = self.folder / "ca.pem", self.folder / "certificate.pem"
        self.sasl_user = f"user{secrets.token_hex(4)}"
        self.sasl_password = secrets.token_hex(16)
        self._process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        if self._temporary:
            self._temporary.cleanup()

    def start(self):
        """Returns once the broker answers clients. Does nothing if it is running."""
        if self._process and self._process.poll() is None:
            return self
        self._process = Process(self._command(), self.folder / "broker.log", cwd=self.folder)
        try:
            self._process.wait_for(self._answers, 180, "the broker's start")
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """Shut down in good order."""
        if self._process:
            self._process.stop(timeout_s=60)

    def send_signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        """End at once, as in a crash."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def _answers(self):
        async def lists_itself():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.address, request_timeout_ms=5000)
            try:
                await admin.start()
                return bool((await admin.describe_cluster())["brokers"])
            except (KafkaError, TimeoutError):
                return False
            finally:
                await admin.close()

        if not is_listening(self.port):
            return False
        # A thread of its own, since the caller may be inside an event loop.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, lists_itself()).result()

    def _command(self):
        java = [*JAVA, "-cp", _fetch_jars() / "*"]
        properties = self.folder / "server.properties"
        if not properties.exists():
            self._issue_certificate()
            properties.write_text(
                PROPERTIES.format(
                    data=(self.folder / "data").as_posix(),
                    address=self.address,
                    sasl_address=self.sasl_address,
                    tls_address=self.tls_address,
                    authority=self.ca_file.as_posix(),
                    key_and_certificate=self.cert_file.as_posix(),
                    controller=f"127.0.0.1:{free_port()}",
                    user=self.sasl_user,
                    password=self.sasl_password,
                )
            )
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            login = f"name={self.sasl_user},password={self.sasl_password}"
            scram = "--add-scram", f"SCRAM-SHA-512=[{login}]"
            storage_tool = [*java, "kafka.tools.StorageTool"]
            _run(
                [*storage_tool, "format", f"--cluster-id={cluster}", "--config", properties, *scram]
            )
        return [*java, "kafka.Kafka", properties]

    def _issue_certificate(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        issued = authority.issue_cert("127.0.0.1")
        # Kafka reads only PKCS #8 keys.
        key = load_pem_private_key(issued.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        self.cert_file.write_bytes(pkcs8 + issued.cert_chain_pems[0].bytes())


@cache
def _check_machine():
    version = re.search(r'version "(\d+)', _run(["java", "-version"]))
    if not version or int(version[1]) < 17:
        raise BrokerUnavailable("Java is older than 17")
    _fetch_jars()


def _fetch_jars():
    jars = ROOT / ".cache" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.exists():
        # Renamed only when whole, so an interrupted download is never taken for a finished one.
        partial = jars.with_suffix(f".{os.getpid()}")
        try:
            maven = ["mvn", "--batch-mode", "--quiet", "--file", POM]
            _run([*maven, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"])
            if not jars.exists():
                partial.rename(jars)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return jars


def _run(command):
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BrokerUnavailable(f"cannot run {command[0]}: {error}") from None
    output = done.stdout + done.stderr
    if done.returncode:
        raise BrokerUnavailable(f"{command[0]} failed:\n{output[-2000:]}")
    return output
