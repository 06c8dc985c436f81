import os
import subprocess
import threading
import time
from contextlib import suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import pytest
from moto.server import ThreadedMotoServer

KEY, SECRET = "dummy-key-id", "dummy-secret-value"
TABLE = (
    "SELECT snippet, frequency, round(p, 9) FROM persistence_table({}, max_size => 2, max_duration => 600) ORDER BY 1"
)
EDGES = "SELECT ts, src, dst, seq FROM synthetic_edges(rows => 2000, nodes => 50)"


def connect(aws):
    endpoint = aws["AWS_ENDPOINT_URL"]
    return boto3.client("s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id=KEY, aws_secret_access_key=SECRET)


@pytest.fixture(scope="module")
def aws():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    connect({"AWS_ENDPOINT_URL": endpoint}).create_bucket(Bucket="bucket")
    yield {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
    }
    server.stop()


@pytest.fixture(params=["embedded", "cluster"])
def flags(request, aws, tmp_path):
    servers = []

    def start(*arguments):
        environment = aws | {"TMPDIR": str(tmp_path)}
        servers.append(
            subprocess.Popen([os.environ["PERENNIAL"], *arguments], env=environment, stderr=subprocess.PIPE, text=True)
        )
        return servers[-1].stderr.readline().split()[-1]

    try:
        cluster = []
        if request.param == "cluster":
            cluster = ["--cluster", start("scheduler", "--port", "0")]
            start("executor", *cluster)
        yield ["--format", "csv", *cluster]
    finally:
        for server in servers:
            server.kill()
            assert SECRET not in server.communicate()[1]


def test_edges_are_read_and_results_are_copied(perennial, aws, flags):
    def sql(text):
        return perennial(*flags, "-c", text, env=aws).stdout.splitlines()[1:]

    expected = sql(TABLE.format(f"({EDGES})"))
    assert len(expected) > 100
    sql(f"COPY ({EDGES} WHERE seq < 900) TO 's3://bucket/edges/1.parquet'")
    sql(f"COPY ({EDGES} WHERE seq >= 900) TO 's3://bucket/edges/2.parquet'")
    sql(f"COPY ({EDGES}) TO 's3://bucket/edges.csv'")
    for path in ("edges", "edges/", "edges/*.parquet", "edges.csv"):
        assert sql(TABLE.format(f"'s3://bucket/{path}'")) == expected
    sql(f"""COPY ({TABLE.format("'s3://bucket/edges'")}) TO 's3://bucket/result.parquet'""")
    assert sql("FROM 's3://bucket/result.parquet' ORDER BY 1") == expected

    plan = "".join(sql("EXPLAIN ANALYZE VERBOSE FROM persistence_table('s3://bucket/edges')"))
    assert "s3://bucket/edges" in plan
    assert SECRET not in plan and KEY not in plan


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("FROM snippets('s3://bucket/absent.parquet')", "absent.parquet"),
        ("FROM snippets('s3://absent/edges.parquet')", "s3://absent"),
        ("COPY (SELECT 1) TO 's3://absent/out.csv'", "cannot write s3://absent/out.csv"),
        ("FROM snippets('s3://someone:hunter2@bucket/edges')", "AWS_"),
    ],
)
def test_errors_name_the_path_and_no_secret(perennial, aws, sql, cause):
    said = perennial("-c", sql, env=aws, check=False).stderr
    assert cause in said
    assert not any(secret in said for secret in (KEY, SECRET, "hunter2"))


def test_s3_takes_the_same_files_as_a_folder(perennial, aws, tmp_path):
    client = connect(aws)
    names = ["a/1.csv", "a/deep/2.csv", "b/3.csv", "_temporary/0/4.csv", "a/.staging/5.csv", "a/_SUCCESS"]
    for ts, name in enumerate(names):
        path = tmp_path / "same" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"ts,src,dst\n{ts},a,b\n")
        client.upload_file(str(path), "bucket", f"same/{name}")
    for marker in ["same/", "same/a/", "same/b", "same/a_$folder$"]:
        client.put_object(Bucket="bucket", Key=marker, Body=b"")
    for path, times in {"": "012", "/b": "2", "/[a]": "01", "/*": "012", "/**/*.csv": "012", "/*/*.csv": "02"}.items():
        for root in ["same", "s3://bucket/same"]:
            read = perennial("--format", "csv", "-c", f"SELECT ts FROM read_edges('{root}{path}') ORDER BY 1", env=aws)
            assert read.stdout.split()[1:] == list(times), root + path


@pytest.fixture
def proxy(aws):
    """A server in front of the S3 one. It notes each request, and `trouble` may delay it or give a status for it."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append((self.command, self.path, self.headers.get("Authorization", "")))
            if status := server.trouble(self.command, self.path):
                return self.send_error(status)
            upstream = HTTPConnection(aws["AWS_ENDPOINT_URL"].removeprefix("http://"))
            upstream.request(self.command, self.path, body, dict(self.headers))
            reply = upstream.getresponse()
            with suppress(ConnectionError):
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(reply.read())

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.trouble = [], lambda *_: None
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.env = aws | {"AWS_ENDPOINT_URL": server.url}
    threading.Thread(target=server.serve_forever, daemon=True).start()
    connect(aws).put_object(Bucket="bucket", Key="one.csv", Body=b"n\n7\n", ACL="public-read")
    yield server
    server.shutdown()


READ_ONE = ("--format", "csv", "-c", "FROM 's3://bucket/one.csv'")


def test_profiles_are_read(perennial, proxy, tmp_path):
    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/config").write_text(f"[profile lab]\nregion = eu-west-1\nendpoint_url = {proxy.url}\n")
    (tmp_path / ".aws/credentials").write_text("[lab]\naws_access_key_id = lab-id\naws_secret_access_key = a/b+c=\n")
    assert perennial(*READ_ONE, env={"AWS_PROFILE": "lab"}).stdout == "n\n7\n"
    assert all("Credential=lab-id/" in signature and "/eu-west-1/" in signature for *_, signature in proxy.requests)
    absent = {"AWS_PROFILE": "other", "AWS_ENDPOINT_URL": proxy.url}
    assert "profile other" in perennial(*READ_ONE, env=absent, check=False).stderr


def test_the_instance_is_not_asked_for_credentials(perennial, proxy):
    # The proxy stands in for the metadata service too, and would show a request to it.
    env = {"AWS_ENDPOINT_URL": proxy.url, "AWS_METADATA_ENDPOINT": proxy.url}
    assert perennial(*READ_ONE, env=env).stdout == "n\n7\n"
    for half in ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_FULL_URI"]:
        assert f"{half} is set without" in perennial(*READ_ONE, env=env | {half: proxy.url}, check=False).stderr
    assert all(path.startswith("/bucket") for _, path, _ in proxy.requests)


def test_stalls_and_overload_are_retried(perennial, proxy):
    troubles = [lambda: time.sleep(2), *[lambda: 503] * 5]
    proxy.trouble = lambda method, _: troubles.pop()() if method == "GET" and troubles else None
    assert perennial(*READ_ONE, env=proxy.env | {"AWS_TIMEOUT": "1s"}).stdout == "n\n7\n"
    assert not troubles


def test_a_slow_upload_goes_on_and_a_failed_one_is_aborted(perennial, proxy, aws):
    copy = "COPY (SELECT repeat('x', 999) AS x FROM range(20000)) TO 's3://bucket/{}.csv'"
    proxy.trouble = lambda method, _: time.sleep(2) if method == "PUT" else None
    perennial("-c", copy.format("slow"), env=proxy.env | {"AWS_TIMEOUT": "1s"})
    assert connect(aws).head_object(Bucket="bucket", Key="slow.csv")["ContentLength"] == 20_000_002
    proxy.trouble = lambda _, path: 403 if "partNumber=3" in path else None
    assert "cannot write" in perennial("-c", copy.format("failed"), env=proxy.env, check=False).stderr
    assert "Uploads" not in connect(aws).list_multipart_uploads(Bucket="bucket")
