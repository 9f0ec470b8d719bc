"""Linters and schemas for the files that need an engine or a cluster to run."""

import re

import pytest
import yaml

from app.imaging.formats import OUTPUT_FORMATS
from app.settings import Settings
from harness.server import ROOT, serving
from harness.tools import need_module, need_program, run
from tests.support import manual
from tests.support.origin import PHOTO
from tests.support.pictures import decoded
from tests.support.service import ask

KUBERNETES = ROOT / "deploy/kubernetes"


def test_dockerfile_lint():
    assert run(need_program("hadolint"), "Dockerfile").stdout == ""


def test_compose_schema():
    schema = "--builtin-schema", "vendor.compose-spec"
    assert "ok" in run(need_program("check-jsonschema"), *schema, "docker-compose.yml").stdout


def test_plain_compose_up_reserves_no_gpu():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "profiles" not in service] == ["fourtap"]
    assert [name for name, service in services.items() if "deploy" in service] == ["gpu"]


@pytest.mark.parametrize("overlay", ["base", "gpu"])
def test_kubernetes_schemas(overlay):
    folder = KUBERNETES / overlay
    listing = yaml.safe_load((folder / "kustomization.yaml").read_text())
    names = [*listing["resources"], *(patch["path"] for patch in listing.get("patches", []))]
    files = {folder / name for name in names if name.endswith(".yaml")}
    assert files == set(folder.glob("*.yaml")) - {folder / "kustomization.yaml"}
    report = run(need_program("kubernetes-validate"), "--strict", *files).stdout
    assert report.count("INFO") == len(files), report


def test_the_probes_ask_for_routes_that_answer(client):
    pod = yaml.safe_load((KUBERNETES / "base/deployment.yaml").read_text())["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert container["ports"][0]["containerPort"] == Settings().port
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert client.get(container[probe]["httpGet"]["path"]).status_code == 200


def test_nginx_keeps_every_format_that_accept_can_choose():
    site = (ROOT / "deploy/nginx.conf").read_text()
    negotiable = [each for each in OUTPUT_FORMATS.values() if not each.is_shown_everywhere]
    maps = re.findall(r'\$accepted_(\w+) {\s*"~\*([\w/]+)\(.*" "([\w/]+),";', site)
    assert sorted(maps) == sorted((f.name, f.media_type, f.media_type) for f in negotiable)
    (passed,) = re.findall(r'default "(\$accepted_.*)";', site)
    assert sorted(passed.split("$accepted_")[1:]) == sorted(each.name for each in negotiable)


@pytest.mark.parametrize(
    ("schema", "file"),
    [("github-workflows", ".github/workflows/ci.yml"), ("dependabot", ".github/dependabot.yml")],
)
@pytest.mark.slow
def test_githubs_schemas(schema, file):
    assert "ok" in run(need_program("check-jsonschema"), "--builtin-schema", schema, file).stdout


@pytest.mark.slow
def test_pre_commits_schema(tmp_path):
    command = need_program("pre-commit"), "validate-config", ".pre-commit-config.yaml"
    assert run(*command, env={"PRE_COMMIT_HOME": str(tmp_path)}, check=False).returncode == 0


@pytest.mark.slow
def test_the_service_that_stands_in_for_imgproxy(tmp_path):
    need_module("imgproxy")
    from imgproxy import ImgProxy

    text = manual.block("docs/imgproxy.md", "services:")
    (tmp_path / "compose.yml").write_text(text)
    schema = "--builtin-schema", "vendor.compose-spec"
    assert "ok" in run(need_program("check-jsonschema"), *schema, tmp_path / "compose.yml").stdout
    text = re.sub(r"\${.*}", "ab", text.replace("=/photos", f"={tmp_path}"))
    variables = yaml.safe_load(text)["services"]["imgproxy"]["environment"]
    settings = {name.removeprefix("FOURTAP_").lower(): value for name, value in variables.items()}
    (tmp_path / "a.jpg").write_bytes(PHOTO)
    url = ImgProxy("local:///a.jpg", "", "ab", "ab", width=30)
    with serving(**settings | {"port": 0}) as server:
        assert decoded(ask(server, str(url)).content).shape == (20, 30, 3)
