"""The real binary, started with the rendered container's own arguments, files and probes."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from testkit import AUDIENCE, Client, assert_rejected, free_port, key, run, run_atgate, wait_until
from testkit.collector import Collector, attributes
from testkit.helm import example, render
from testkit.kubernetes import Container, target_port


def on_this_machine(name, upstream, issuer):
    values = example(name)
    values["ports"] = {"proxy": free_port(), "admin": free_port()}
    values["config"] |= {"upstream": upstream.url, "audience": AUDIENCE}
    values["config"]["issuers"][0]["issuer"] = issuer.name
    return values


def service_of(manifests):
    return f"http://127.0.0.1:{target_port(manifests.one('Service'), manifests.pod)}"


def test_a_sidecar_starts_once_it_has_keys_and_before_its_application(lab):
    issuer, application = lab.issuer(), lab.upstream()
    issuer.stop()
    application.stop()
    manifests = render(on_this_machine("sidecar", application, issuer))
    container = Container(lab, manifests, manifests.pod)
    process = container.start()

    process.wait_for(lambda: container.probe("livenessProbe"), "the liveness probe")
    assert not container.probe("startupProbe")
    issuer.start()
    process.wait_for(lambda: container.probe("startupProbe"), "the startup probe")
    assert container.probe("readinessProbe")

    client = Client(service_of(manifests))
    own_probe = manifests.pod["spec"]["containers"][0]["readinessProbe"]["httpGet"]["path"]
    assert client.get(own_probe).status == 502
    application.start()
    application.saw(client.get(own_probe))
    assert application.saw(client.request(token=issuer.token())).headers["X-Auth-Subject"] == "user-1"
    assert_rejected(client.get("/"), "token_missing", application)
    assert process.stop() == 0


def test_a_gateway_reads_its_secret_writes_evidence_and_follows_a_changed_volume(lab):
    issuer, upstream = lab.issuer(), lab.upstream()
    values = on_this_machine("introspection", upstream, issuer)
    values["config"]["issuers"][0]["introspection"]["client_id"] = "api"
    values["config"]["upstream"] = "${API_URL}"
    values["extraEnv"] = [{"name": "API_URL", "value": upstream.url}]
    manifests = render(values)
    secrets = {"atgate-client": {"client.jwk": key("P-256", "client").export()}}
    container = Container(lab, manifests, manifests.pod, secrets)
    process = container.start()
    process.wait_for(lambda: container.probe("startupProbe"), "the startup probe")

    client, token = Client(service_of(manifests)), issuer.opaque()
    upstream.saw(client.request(token=token))
    (line,) = Path(container.moved("/var/lib/atgate/evidence.jsonl")).read_text().splitlines()
    assert issuer.name in json.loads(line).values()

    container.mount(render(values | {"files": {"revoked.txt": "sub user-1\n"}}))
    process.wait_for(lambda: client.request(token=token).status == 401, "the revocation to apply")
    assert_rejected(client.request(token=token), "revoked", upstream)


def started(lab, values):
    manifests = render(values)
    container = Container(lab, manifests, manifests.pod)
    container.start().wait_for(lambda: container.probe("startupProbe"), "the startup probe")
    return Client(service_of(manifests)), json.loads(container.settings.read_text())


def test_conditions_a_limit_a_host_an_id_and_spans_work_from_the_values(lab):
    issuer, upstream, collector = lab.issuer(), lab.upstream(), lab.keep(Collector())
    values = on_this_machine("sidecar", upstream, issuer)
    values["tracing"] = {"endpoint": collector.url}
    condition = "!has(claims.banned) && params.tenant in ['a', 'b'] && claims.level < 3"
    route = {"path": "/t/{tenant}", "conditions": condition, "rate_limit": {"requests": 1, "per": "1h"}}
    values["config"] |= {"routes": [route], "forward": {"host": "legacy.internal"}}
    values["config"]["rate_limit"] = {"requests": 10_000_000, "per": "1m", "by": {"claim": "tenant"}}
    client, settings = started(lab, values)
    jsonschema.validate(settings, json.loads(run_atgate("schema").stdout))

    token = issuer.token(level=2)
    seen = upstream.saw(client.request(target="/t/a", token=token)).headers
    assert seen["Host"] == "legacy.internal"
    assert_rejected(client.request(target="/t/c", token=token), "claim_mismatch", upstream)
    assert_rejected(client.request(target="/t/b", token=token), "rate_limited", upstream)
    ids = lambda: [attributes(span).get("atgate.request_id") for span in collector.spans()]  # noqa: E731
    wait_until(lambda: seen["X-Request-Id"] in ids(), "the span")
    assert attributes(collector.batches()[0].resource)["service.name"] == "orders-atgate"


def test_the_routes_of_a_large_api_fit_in_a_pod_as_values(lab):
    issuer, upstream = lab.issuer(), lab.upstream()
    operation = lambda number: {"get": {"security": [{"oauth": [f"read:{number}"]}]}}  # noqa: E731
    paths = {
        f"/v1/accounts/{{account}}/collection-{number}/{{id}}": operation(number) for number in range(1900)
    }
    document = {"swagger": "2.0", "securityDefinitions": {"oauth": {"type": "oauth2"}}, "paths": paths}
    printed = run_atgate("routes", "--helm-values", "--openapi", lab.file("api.json", document))
    values = on_this_machine("sidecar", upstream, issuer)
    values["config"] |= yaml.safe_load(printed.stdout)["config"]
    client, settings = started(lab, values)
    assert settings["routes"] == values["config"]["routes"]

    token = issuer.token(scope="read:1899")
    upstream.saw(client.request(target="/v1/accounts/a/collection-1899/7", token=token))
    assert_rejected(
        client.request(target="/v1/accounts/a/collection-1/7", token=token), "scope_missing", upstream
    )
    assert_rejected(client.request(target="/other", token=token), "route_denied", upstream)


def chart_test(url, **settings):
    values = example("gateway")
    values["config"] |= settings
    (container,) = render(values).hook("Pod", "orders-atgate-test")["spec"]["containers"]
    variables = {variable["name"]: variable["value"] for variable in container["env"]}
    assert variables["URL"] == "http://orders-atgate:80/"
    return run(container["command"], env=variables | {"URL": url})


def test_the_chart_test_passes_on_atgate_and_fails_on_an_open_api(site):
    assert chart_test(site.atgate.url).returncode == 0
    unprotected = chart_test(site.upstream.url, routes=[{"path": "/new/**", "mode": "report"}])
    assert (unprotected.returncode, "200, expected 401" in unprotected.stdout) == (1, True)


@pytest.mark.parametrize("settings", [{"mode": "report"}, {"routes": [{"path": "/**", "mode": "report"}]}])
def test_the_chart_test_takes_the_apis_response_in_report_mode(lab, settings):
    assert chart_test(lab.site(**settings).atgate.url, **settings).returncode == 0


def test_the_check_hook_reads_the_new_files_and_fails_on_a_bad_one(lab):
    def check(revoked):
        manifests = render(example("introspection") | {"files": {"revoked.txt": revoked}})
        pod = manifests.hook("Job", "orders-atgate-check")["spec"]["template"]
        secrets = {"atgate-client": {"client.jwk": key("P-256", "client").export()}}
        return run_atgate(*Container(lab, manifests, pod, secrets).arguments)

    assert check("sub user-1\n").returncode == 0
    refused = check("nonsense\n")
    assert (refused.returncode, "revoked.txt" in refused.stderr) == (2, True)
