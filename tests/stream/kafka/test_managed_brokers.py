"""What a managed broker asks for: OAuth tokens, the fewest rights, and a certain compression."""

import asyncio
import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    NewTopic,
    ResourcePatternType,
)
from pydantic import ValidationError

from stream.kafka.oauth import token_provider
from stream.settings import Kafka
from tests.support.kafka import findings, kafka_env, unsigned_token
from tests.support.monitors import switching
from tests.support.processes import run_gridrisk, wait_until
from tests.support.workers import LONG_SESSION, Cluster, assert_same_rows, eventually, replayed

SECRET = "s3cret: &more"


class TokenHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic "))
        expected = {"grant_type": ["client_credentials"], "scope": ["kafka"]}
        is_known = (login, form) == (b"client:s3cret%3A+%26more", expected)
        self.server.requests += 1
        self.send_response(200 if is_known else 401)
        self.end_headers()
        self.wfile.write(json.dumps(self.server.grant).encode() if is_known else login)

    def log_message(self, *_):
        pass


@pytest.fixture
def token_server(broker):
    with ThreadingHTTPServer(("127.0.0.1", 0), TokenHandler) as server:
        server.requests = 0
        server.grant = {"access_token": unsigned_token(broker.sasl_user), "expires_in": 3600}
        server.keys = {
            "sasl_mechanism": "OAUTHBEARER",
            "oauth_token_url": f"http://127.0.0.1:{server.server_port}/token",
            "oauth_scope": "kafka",
            "sasl_username": "client",
            "sasl_password": SECRET,
        }
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def cluster(admin, broker, two_feeders, tmp_path):
    with Cluster(broker, two_feeders, tmp_path, "--clock=event", env=LONG_SESSION) as running:
        running.kafka_flags = "--kafka", broker.sasl_address, "--topic-prefix", running.prefix
        yield running


def publish(cluster, events, env):
    return run_gridrisk("publish", cluster.network, events, *cluster.kafka_flags, env=env)


def login_with(token, folder):
    file = folder / f"token-{len(list(folder.iterdir()))}"
    file.write_text(f"{token}\n")
    return kafka_env(sasl_mechanism="OAUTHBEARER", oauth_token_file=file)


def test_client_credentials_log_in_and_stay_secret(cluster, token_server, two_feeders):
    events, env = two_feeders / "events.jsonl", kafka_env(**token_server.keys)
    done = publish(cluster, events, env)
    assert done.returncode == 0, done.stderr
    worker = cluster.start(env=env).wait_ready()
    assert worker.rows() == replayed(two_feeders, [events], "2025-07-15T14:21:00Z")
    assert token_server.requests == 2  # one for each process

    refused = publish(cluster, events, env | kafka_env(sasl_password="s3cret-but-wrong"))
    assert (refused.returncode, "oauth_token_url answered 401" in refused.stderr) == (2, True)
    shown = [str(worker.request(path)[2]) for path in ("/metrics", "/api/v1/status")]
    for secret in ("s3cret", token_server.grant["access_token"]):
        assert secret not in "".join([worker.process.log, refused.stderr, *shown])


def test_a_token_that_has_run_out_is_replaced(token_server):
    provider = token_provider(Kafka(**token_server.keys))
    for token, lifetime_s, used in (("a", 0, "a"), ("b", "3600", "b"), ("c", 3600, "b")):
        token_server.grant = {"access_token": token, "expires_in": lifetime_s}
        assert asyncio.run(provider.token()) == used


def test_clients_that_connect_together_share_one_request(token_server):
    provider = token_provider(Kafka(**token_server.keys))

    async def connect_three():
        first, *others = (asyncio.ensure_future(provider.token()) for _ in range(3))
        await asyncio.sleep(0)
        first.cancel()  # one client's timeout must not fail the others
        return await asyncio.gather(*others)

    assert asyncio.run(connect_three()) == [token_server.grant["access_token"]] * 2
    assert token_server.requests == 1


def test_a_refused_token_is_explained_and_its_file_is_read_again(cluster, tmp_path):
    expired = unsigned_token(cluster.broker.sasl_user, -60)
    env = login_with(expired, tmp_path)
    worker = cluster.start(env=env)
    wait_until(lambda: b"OAuth token" in worker.request("/readyz")[2], what="the reason")
    file = tmp_path / env["GRIDRISK_KAFKA__OAUTH_TOKEN_FILE"]
    file.write_text("not a token")
    wait_until(lambda: b"must hold one bearer token" in worker.request("/readyz")[2])
    file.write_text(unsigned_token(cluster.broker.sasl_user))
    worker.wait_ready()
    assert expired not in worker.process.log


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "one of oauth_token_url"),
        ({"oauth_token_url": "https://127.0.0.1/token"}, "give all of"),
        ({"oauth_token_url": "http://login.invalid/token"}, "write https"),
        ({"oauth_token_url": "https://a:b@127.0.0.1/token"}, "no credentials"),
        ({"oauth_token_file": "token", "sasl_username": "a"}, "not used"),
        ({"oauth_token_file": "token", "sasl_mechanism": None}, "OAUTHBEARER goes with"),
    ],
)
def test_incomplete_or_unsafe_settings_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Kafka(**{"sasl_mechanism": "OAUTHBEARER"} | keys)


def test_the_printed_topics_and_acls_are_enough(admin, cluster, two_feeders, tmp_path):
    printed = run_gridrisk("topics", "--topic-prefix", cluster.prefix, "--format", "json")
    needed = json.loads(printed.stdout)
    topics = [
        NewTopic(row["topic"], row["partitions"], config=row["required"])
        for row in needed["topics"]
    ]
    acls = [
        AclBinding(
            *(acl["resource_type"], acl["resource"], ResourcePatternType.LITERAL),
            *(f"User:{user}", "*", AclOperation[operation.upper().replace("CONF", "_CONF")]),
            AclPermissionType.ALLOW,
        )
        for acl in needed["acls"]
        for operation in acl["operations"]
        for user, is_allowed in {
            acl["role"]: True,
            "blind": acl["role"] == "read-only"
            and acl["resource_type"] == "topic"
            and operation != "DescribeConfigs",
            "switcher": acl["role"] == "sender" and acl["resource"].endswith("switching"),
        }.items()
        if is_allowed
    ]
    for done in (*admin.create_acls(acls).values(), *admin.create_topics(topics).values()):
        done.result(20)

    def login(user):
        return login_with(unsigned_token(user), tmp_path)

    servers = [cluster.start(env=login("worker"))]
    servers += [cluster.start("--read-only", env=login(user)) for user in ("read-only", "blind")]
    events, one = two_feeders / "events.jsonl", tmp_path / "switching.jsonl"
    one.write_text(json.dumps(switching(8460, "K21", "open")))
    assert publish(cluster, events, login("switcher")).returncode == 2
    for file, user in ((events, "sender"), (one, "switcher")):
        done = publish(cluster, file, login(user))
        assert done.returncode == 0, done.stderr
    expected = replayed(two_feeders, [events, one], "2025-07-15T14:21:00Z")
    for server in servers:
        eventually(lambda s=server: assert_same_rows(s.rows(), expected), 60)
        assert findings(server, "topic_settings") == ""
        assert bool(findings(server, "topics_unchecked")) == (server is servers[2])
    eventually(lambda: assert_same_rows(cluster.topic_rows(), expected, rel=1e-6))
    assert servers[0].process.stop(10) == 0
    assert all("failed" not in server.process.log for server in servers)


@pytest.mark.parametrize(("compression", "code"), [(None, 3), ("gzip", 1), ("none", 0)])
def test_publish_compresses_as_set_and_creates_only_its_topics(
    compression, code, admin, broker, two_feeders, tmp_path
):
    events = tmp_path / "events.jsonl"
    events.write_text(f"{json.dumps(switching(0, 'K21', 'open'))}\n" * 50)
    cluster = Cluster(broker, two_feeders, tmp_path)
    done = publish(cluster, events, kafka_env(compression=compression) if compression else {})
    assert done.returncode == 0, done.stderr
    [topic] = [name for name in admin.list_topics(timeout=20).topics if cluster.prefix in name]
    # The low three bits of a record batch's attributes, at byte 22, name its codec.
    [segment] = (broker.folder / "data" / f"{topic}-0").glob("*.log")
    assert segment.read_bytes()[22] & 7 == code
