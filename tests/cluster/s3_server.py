"""A real S3 server, SeaweedFS, with all its ports on loopback."""

import json
import os
import signal
from functools import partial

import psutil

from tests.cluster.harness import LOOPBACK, wait_until
from tests.cluster.ports import free_ports

KEY, SECRET = "testing", "not-a-real-secret-0123456789"
BUCKET = "runs"


class S3Server:
    """Its data lies in `folder`, and outlives a restart."""

    def __init__(self, lab, folder):
        import s3fs

        self._lab, self._process = lab, None
        parts = ("master", "volume", "filer", "s3")
        flags = [f"-{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
        ports = dict(zip(flags, free_ports(len(flags)), strict=True))
        # Solves get no admin's rights, with which the server would make a missing bucket.
        rights = {"admin": ["Admin"], KEY: ["Read", "Write", "List"]}
        users = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": may}
            for key, may in rights.items()
        ]
        (folder / "users.json").write_text(json.dumps({"identities": users}))
        self._command = [
            *("weed", "server", "-s3", f"-dir={folder}", f"-s3.config={folder}/users.json"),
            *(f"-ip={LOOPBACK}", f"-ip.bind={LOOPBACK}", "-s3.port.iceberg=0"),
            *(f"-{part}.localSocket={folder}/{part}.sock" for part in ("filer", "s3")),
            *(f"{flag}={port}" for flag, port in ports.items()),
            *("-master.telemetry=false", "-master.peers=none", "-master.electionTimeout=1s"),
            *("-master.volumeSizeLimitMB=256", "-volume.max=64", "-volume.preStopSeconds=0"),
        ]
        endpoint = f"http://{LOOPBACK}:{ports['-s3.port']}"
        self.env = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        connect = partial(
            s3fs.S3FileSystem,
            key="admin",
            secret=SECRET,
            endpoint_url=endpoint,
            client_kwargs={"region_name": "us-east-1"},
            use_listings_cache=False,
        )
        # A server that has just started fails a request now and then.
        self.files = connect(config_kwargs={"retries": {"total_max_attempts": 8}})
        self._probe = connect(config_kwargs={"retries": {"total_max_attempts": 1}})

    def start(self):
        """It does not wait, so that a solve meets the server as it comes up."""
        self._process = self._lab.start(*self._command)

    def wait_until_ready(self):
        def takes_a_file():
            assert self._process.poll() is None, self._process.log
            try:
                if BUCKET not in self._probe.ls(""):
                    self._probe.mkdir(BUCKET)
                self._probe.pipe_file(f"{BUCKET}/ready", b"ready")
                return self._probe.cat_file(f"{BUCKET}/ready") == b"ready"
            except Exception:  # botocore's and aiohttp's errors have no common base
                return False

        wait_until(takes_a_file)

    def kill(self):
        self._process.kill_group()

    def hang(self):
        self._process.send_signal(signal.SIGSTOP)

    def wake(self):
        self._process.send_signal(signal.SIGCONT)

    def addresses(self):
        sockets = psutil.Process(self._process.pid).net_connections()
        return {each.laddr.ip for each in sockets} | {e.raddr.ip for e in sockets if e.raddr}
