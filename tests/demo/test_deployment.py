"""The deployment files: against their schemas, and with their commands run as plain processes."""

import os
import re
import shlex
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import kubernetes_validate
import pytest
import yaml

from gridseam.errors import InputError
from gridseam.service.http.server import STOP_SECONDS
from gridseam_demo.addresses import Addresses
from gridseam_demo.case_file import read_case
from gridseam_demo.launcher import free_port
from gridseam_demo.market import Market, Models
from gridseam_dso.network.readers.opendss.confinement import _MOST_MEMORY
from tests.shared.service.hosting import OPERATOR_KEY, Authority, database_url, eventually

ROOT = Path(__file__).parent.parent.parent
DEMO, POSTGRES = ROOT / "docker-compose.yml", ROOT / "deploy/compose.postgres.yml"
MANIFESTS = sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
DEAD_PROXY = {"http_proxy": f"http://127.0.0.1:{free_port()}"}
"""Docker hands its proxy settings to every container."""


class PlainCompose(ExitStack):
    """A host name becomes a loopback port, and a volume a folder. All else is the file's."""

    def __init__(self, file, folder, **variables):
        super().__init__()
        self.services = yaml.safe_load(file.read_text())["services"]
        self._folder, self._variables = folder, variables
        self._ports = {name: free_port() for name in self.services}
        self.processes = {}

    def up(self, *names, **environment):
        for name in names:
            self.processes[name] = self._start(name, environment.get(name, {}))
            self.callback(self.processes[name].wait, 60)
            self.callback(self.processes[name].terminate)
        for name in names:
            if "healthcheck" in self.services[name]:
                eventually(lambda name=name: self._is_healthy(name), 180)

    def run(self, name):
        assert self.services[name]["depends_on"].keys() <= self.processes.keys()
        process = self._start(name, {}, stdout=subprocess.PIPE, text=True)
        return process.communicate(timeout=600)[0], process.returncode

    def url(self, name):
        return f"http://127.0.0.1:{self._ports[name]}"

    def _start(self, name, overrides, **options):
        service = self.services[name]
        settings = {k: self._local(name, str(v)) for k, v in service.get("environment", {}).items()}
        command = [self._local(name, word) for word in shlex.split(service["command"])]
        environment = (
            os.environ
            | DEAD_PROXY
            | {"PATH": PATH, "TMPDIR": str(self._folder)}
            | settings
            | overrides
        )
        return subprocess.Popen(command, env=environment, cwd=self._folder, **options)

    def _is_healthy(self, name):
        assert self.processes[name].poll() is None
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", self._ports[name])):
                return False
        check = [self._local(name, word) for word in self.services[name]["healthcheck"]["test"][1:]]
        return (
            subprocess.run(check, env={"PATH": PATH} | DEAD_PROXY, capture_output=True).returncode
            == 0
        )

    def _local(self, name, text):
        text = re.sub(r"\$\{(\w+):[-?][^}]*\}", lambda m: self._variables.get(m[1], ""), text)
        if own := self._port_of(name):
            text = re.sub(rf"(^|127\.0\.0\.1:){own}\b", rf"\g<1>{self._ports[name]}", text)
        for other, port in self._ports.items():
            text = text.replace(f"//{other}:{self._port_of(other)}", f"//127.0.0.1:{port}")
        for mount in self.services[name].get("volumes", ()):
            volume, target = mount.split(":")[:2]
            text = re.sub(rf"(^|,){target}(?=/|$)", rf"\g<1>{self._folder / volume}", text)
        for secret in self.services[name].get("secrets", ()):
            text = text.replace(f"/run/secrets/{secret}", str(self._folder / secret))
        return text.replace("0.0.0.0", "127.0.0.1")

    def _port_of(self, name):
        found = re.search(r"--port (\d+)", self.services[name].get("command", ""))
        return found and found[1]


def test_the_compose_files_meet_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, DEMO, POSTGRES], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("file", [DEMO, POSTGRES])
def test_ports_are_on_localhost_and_data_is_in_declared_volumes(file):
    compose = yaml.safe_load(file.read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert all(v.split(":")[0] in compose["volumes"] for v in service.get("volumes", ()))
        if " serve " in service.get("command", ""):
            assert service["volumes"] and service["healthcheck"]


def test_no_container_of_the_demo_uses_a_proxy():
    for service in yaml.safe_load(DEMO.read_text())["services"].values():
        assert service["environment"]["no_proxy"] == "*"


def test_grace_periods_outlast_a_stop_and_memory_limits_agree_and_hold_an_import():
    pods = {p.stem: next(yaml.safe_load_all(p.read_text()))["spec"]["template"] for p in MANIFESTS}
    demo, market = (yaml.safe_load(file.read_text())["services"] for file in (DEMO, POSTGRES))
    for service in *demo.values(), market["iso"], market["dso"]:
        assert int(service["stop_grace_period"].removesuffix("s")) > STOP_SECONDS
    gib = {name: int(market[name]["mem_limit"].removesuffix("g")) for name in pods}
    for name, pod in pods.items():
        assert pod["spec"]["terminationGracePeriodSeconds"] > STOP_SECONDS
        assert pod["spec"]["containers"][0]["resources"]["limits"]["memory"] == f"{gib[name]}Gi"
    assert gib["dso"] >= 4 + _MOST_MEMORY / 2**30


def test_the_image_copies_files_that_exist_and_does_not_run_as_root():
    lines = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines() if line]
    copied = {x for line in lines if line[0] == "COPY" and "--" not in line[1] for x in line[1:-1]}
    assert all((ROOT / name).exists() for name in copied)
    assert {f"!{name}" for name in copied} <= set((ROOT / ".dockerignore").read_text().split())
    assert ["USER", "10001"] in lines


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda path: path.name)
def test_the_manifests_meet_the_kubernetes_schemas(manifest):
    for resource in yaml.safe_load_all(manifest.read_text()):
        assert kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), True)


@pytest.mark.long
def test_the_compose_commands_run_the_demo(tmp_path):
    with PlainCompose(DEMO, tmp_path) as compose:
        compose.up("iso", "dso-east", "dso-midwest")
        output, status = compose.run("demo")
        assert status == 0, output
        assert "Audit passed" in output

        other = read_case("illustrative")
        iso = f"{compose.url('iso')},{tmp_path / 'iso/operator.key'}"
        addresses = Addresses.given(iso, [f"town={iso}"], other.dsos)
        refusal = pytest.raises(InputError, match="already runs a market on another grid")
        with Market(other, Models(other), addresses) as market, refusal:
            market.load_grid()


@pytest.mark.long
def test_the_dask_profile_runs_the_demo_and_runs_it_again_on_the_same_volumes(tmp_path):
    with PlainCompose(DEMO, tmp_path, DASK_SCHEDULER="tcp://dask-scheduler:8786") as compose:
        compose.up("dask-scheduler")
        compose.up("dask-worker", "iso", "dso-east", "dso-midwest")
        for _ in range(2):
            output, status = compose.run("demo")
            assert status == 0
            assert "Audit passed" in output


@pytest.mark.long
def test_the_postgres_commands_start_on_a_real_postgresql(tmp_path):
    with PlainCompose(POSTGRES, tmp_path) as compose:
        urls = {
            name: {f"GRIDSEAM_{name.upper()}_DATABASE_URL": database_url("postgresql")}
            for name in ("iso", "dso")
        }
        assert all(
            urls[name].keys() <= compose.services[name]["environment"].keys() for name in urls
        )
        trusting = certificates(tmp_path, *urls)
        compose.up("iso", "dso", **urls)
        for name in urls:
            key = (tmp_path / name / "operator.key").read_text()
            assert clock(compose.url(name).replace("http", "https"), key, trusting)["running"]


@pytest.mark.long
@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda path: path.name)
def test_a_manifests_command_starts_with_its_secrets(manifest, tmp_path):
    [container] = next(yaml.safe_load_all(manifest.read_text()))["spec"]["template"]["spec"][
        "containers"
    ]
    (tmp_path / "database-url").write_text(database_url("postgresql"))
    (tmp_path / "operator-key").write_text(OPERATOR_KEY)
    local = {"0.0.0.0": "127.0.0.1", "8000": "0", "/data": str(tmp_path)}
    trusting = certificates(tmp_path, "tls")
    settings = {
        x["name"]: str(tmp_path / Path(x["value"]).name) if "/" in x["value"] else x["value"]
        for x in container["env"]
    }
    command = [local.get(word, word) for word in container["command"]]
    with subprocess.Popen(command, env=os.environ | settings | {"PATH": PATH}) as process:
        try:
            eventually((tmp_path / "url").exists, 180)
            url = (tmp_path / "url").read_text().strip()
            for probe in "startupProbe", "livenessProbe", "readinessProbe":
                asked = container[probe]["httpGet"]
                assert url.startswith(f"{asked['scheme'].lower()}://")
                assert httpx.get(url + asked["path"], timeout=60, verify=trusting).is_success
            assert clock(url, OPERATOR_KEY, trusting)["running"]
        finally:
            process.terminate()


def certificates(folder, *names):
    """Writes `ca.crt` and each name's pair, and gives a context that trusts them."""
    authority = Authority(folder)
    for name in names:
        authority.issue(name)
    return ssl.create_default_context(cafile=authority.file)


def clock(url, key, trusting):
    headers = {"authorization": f"Bearer {key.strip()}"}
    return httpx.get(f"{url}/v1/clock", headers=headers, verify=trusting).json()
