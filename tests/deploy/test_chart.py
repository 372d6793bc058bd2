"""The chart in every mode, judged by Helm, the Kubernetes schemas and `atgate check`."""

import json
import os
import re
import shutil
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from testkit import ABSENT, ROOT, binary, key, key_set, program, run, run_atgate
from testkit.helm import CHART, EXAMPLES, Manifests, example, helm, render
from testkit.jose import merged
from testkit.kubernetes import (
    Container,
    admit,
    atgate_container,
    containers,
    selects,
    target_port,
    volume_files,
)
from testkit.manual import examples, sections

MINIMAL = {"config": example("gateway")["config"]}
ASSERTIONS = {
    "path": "/oauth/token",
    "assertions": {
        "audience": "https://as.example.com",
        "clients": [{"client_id": "app-1", "jwks_file": "app-1.json"}],
    },
}
CLIENT_KEYS = {"app-1.json": json.dumps(key_set(key("P-256", "app-1")))}
SECRETS = {"atgate-client": {"client.jwk": key("P-256", "client").export()}}
PLAIN_POD = {
    "apiVersion": "v1",
    "kind": "Pod",
    "metadata": {"name": "orders", "labels": {"atgate/instance": "orders-atgate"}},
    "spec": {"containers": [{"name": "orders", "image": "orders"}]},
}
DELAY = {"preStop": {"sleep": {"seconds": 5}}}
SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"


def configured(base=MINIMAL, **settings):
    return base | {"config": merged(base["config"], settings)}


CASES = {
    **{path.stem: (example(path.stem), "1.35") for path in sorted(EXAMPLES.glob("*.yaml"))},
    "minimal": (MINIMAL, "1.35"),
    "oldest-kubernetes": (example("gateway"), "1.25"),
    "sidecar-before-1.29": (example("sidecar") | {"sidecar": {"native": False}}, "1.28"),
    "injection-1.36": (example("injection"), "1.36"),
    "one-group-with-a-comma": (configured(routes=[{"path": "/", "groups": "CN=Admins, OU=Groups"}]), "1.35"),
    "application-with-a-user": (
        example("sidecar") | {"application": {"image": "orders", "securityContext": {"runAsUser": 1000}}},
        "1.35",
    ),
    "forward-auth": (configured(upstream=ABSENT, forward_auth=True, trusted_proxies=["10.0.0.0/8"]), "1.35"),
    "token-endpoint-only": (
        {
            "config": {"upstream": "http://as:8080", "routes": [ASSERTIONS], "store": "redis://redis:6379"},
            "files": CLIENT_KEYS,
        },
        "1.35",
    ),
    "scheduling": (
        MINIMAL
        | {
            "bindAddress": "[::]",
            "image": {"digest": "sha256:" + "0" * 64},
            "imagePullSecrets": [{"name": "registry"}],
            "serviceAccountName": "orders",
            "nodeSelector": {"pool": "edge"},
            "tolerations": [{"key": "edge", "operator": "Exists"}],
            "extraEnv": [{"name": "HTTPS_PROXY", "value": "http://egress:3128"}],
            "extraVolumes": [{"name": "socket", "emptyDir": {}}],
            "extraVolumeMounts": [{"name": "socket", "mountPath": "/run/api"}],
            "networkPolicy": {"proxyFrom": [{"podSelector": {"matchLabels": {"app": "ingress"}}}]},
            "service": {"appProtocol": "kubernetes.io/h2c", "annotations": {"team": "shop"}},
        },
        "1.35",
    ),
}


def pod_of(manifests):
    return admit(manifests, PLAIN_POD) if manifests.all("MutatingAdmissionPolicy") else manifests.pod


def assert_restricted(pod, container):
    context = pod["spec"].get("securityContext", {}) | container["securityContext"]
    assert context["runAsNonRoot"] is True
    assert context["allowPrivilegeEscalation"] is False
    assert context["capabilities"] == {"drop": ["ALL"]}
    assert context["seccompProfile"] == {"type": "RuntimeDefault"}


def covers(selector, pod):
    if "matchLabels" in selector:
        return selects(selector["matchLabels"], pod)
    (rule,) = selector["matchExpressions"]
    return rule["operator"] == "In" and pod["metadata"]["labels"][rule["key"]] in rule["values"]


def assert_protected(lab, manifests, pod):
    container = Container(lab, manifests, pod, SECRETS)
    checked = run_atgate("check", *container.arguments[1:])
    assert checked.returncode == 0, checked.stderr
    settings = json.loads(checked.stdout)
    proxy, admin = (int(settings[name].rpartition(":")[2]) for name in ("listen", "admin"))

    service = manifests.one("Service")["spec"]
    assert selects(service["selector"], pod)
    assert target_port(manifests.one("Service"), pod) == proxy
    policies = [policy["spec"] for policy in manifests.all("NetworkPolicy")]
    (policy,) = (each for each in policies if covers(each["podSelector"], pod))
    numbers = {port["name"]: port["containerPort"] for port in container.spec["ports"]}
    opened = [{numbers.get(it["port"], it["port"]) for it in rule["ports"]} for rule in policy["ingress"]]
    assert opened == [{proxy}, {admin}]
    assert policy["ingress"][1]["from"]
    assert container.spec["startupProbe"]["httpGet"] == {"path": "/readyz", "port": admin}
    assert container.spec["securityContext"]["readOnlyRootFilesystem"] is True
    assert_restricted(pod, container.spec)


@pytest.mark.parametrize(("values", "kubernetes"), CASES.values(), ids=CASES)
def test_every_mode_lints_validates_and_passes_atgate_check(lab, values, kubernetes):
    linted = helm("lint", "--strict", CHART, values=values, kubernetes=kubernetes)
    assert linted.returncode == 0, linted.stdout
    manifests = render(values, kubernetes)
    manifests.validate(kubernetes)
    assert_protected(lab, manifests, pod_of(manifests))
    for pod in (
        each["spec"]["template"]
        for each in manifests.resources + manifests.hooks
        if each["kind"] in ("Deployment", "Job")
    ):
        for container in containers(pod):
            assert_restricted(pod, container)


def test_the_schema_check_notices_a_misspelt_field():
    manifests = render(MINIMAL)
    atgate_container(manifests.pod)["startupProb"] = {}
    with pytest.raises(kubernetes_validate.ValidationError, match="startupProb"):
        manifests.validate()


def test_a_parent_chart_embeds_the_same_sidecar(lab):
    parent = shutil.copytree(EXAMPLES / "parent-chart", lab.path("parent"))
    shutil.copytree(CHART, parent / "charts/atgate")
    assert helm("lint", "--strict", parent, values={}).returncode == 0
    manifests = render({}, chart=parent)
    manifests.validate()
    assert_protected(lab, manifests, manifests.pod)
    assert atgate_container(manifests.pod) == atgate_container(render(example("sidecar")).pod)
    assert manifests.pod["spec"]["containers"][0]["lifecycle"] == DELAY


def test_the_kustomize_component_adds_the_same_sidecar(lab):
    built = run([program("kubectl"), "kustomize", ROOT / "deploy/kustomize/example"])
    assert built.returncode == 0, built.stderr
    manifests = Manifests(built.stdout)
    manifests.validate()
    assert_protected(lab, manifests, manifests.pod)
    assert [container["name"] for container in containers(manifests.pod)] == ["atgate", "orders"]
    ours, charts = atgate_container(manifests.pod), atgate_container(render(example("sidecar")).pod)
    assert ours | {"env": charts["env"], "imagePullPolicy": "IfNotPresent"} == charts
    assert manifests.pod["spec"]["containers"][0]["lifecycle"] == DELAY


def test_a_sidecar_is_native_unless_switched_off():
    native = render(example("sidecar")).pod["spec"]
    assert [(each["name"], each["restartPolicy"]) for each in native["initContainers"]] == [
        ("atgate", "Always")
    ]
    plain = render(*CASES["sidecar-before-1.29"]).pod["spec"]
    assert "initContainers" not in plain
    assert [each["name"] for each in plain["containers"]] == ["atgate", "application"]
    assert not any("restartPolicy" in each for each in plain["containers"])
    hooks = [each.get("lifecycle") for each in plain["containers"]]
    assert hooks == [{"preStop": {"exec": {"command": ["atgate", "drain", "--wait=5"]}}}, None]


def test_injection_adds_the_sidecar_once_and_keeps_what_the_pod_had():
    manifests = render(example("injection"))
    own = {
        "initContainers": [{"name": "migrate", "image": "orders"}],
        "volumes": [{"name": "tmp", "emptyDir": {}}],
    }
    pod = admit(manifests, PLAIN_POD | {"spec": PLAIN_POD["spec"] | own})
    kubernetes_validate.validate(pod, "1.35", strict=True)
    assert [each["name"] for each in containers(pod)] == ["atgate", "migrate", "orders"]
    assert pod["spec"]["containers"][0]["lifecycle"] == DELAY
    assert [each["name"] for each in pod["spec"]["volumes"]] == ["tmp", "atgate-settings"]
    assert atgate_container(pod) == atgate_container(render(example("sidecar")).pod)
    assert admit(manifests, pod) == pod
    other = PLAIN_POD | {"metadata": {"labels": {"atgate/instance": "another-release"}}}
    assert admit(manifests, other) == other


def test_a_gateway_scales_survives_drains_and_closes_its_upstream():
    manifests = render(example("gateway"))
    assert "replicas" not in manifests.one("Deployment")["spec"]
    assert manifests.one("HorizontalPodAutoscaler")["spec"]["scaleTargetRef"]["name"] == "orders-atgate"
    assert selects(manifests.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"], manifests.pod)
    policy = manifests.one("NetworkPolicy", "orders-atgate-upstream")["spec"]
    assert policy["podSelector"] == {"matchLabels": {"app": "orders"}}
    assert policy["ingress"] == [{"from": [{"podSelector": manifests.one("Deployment")["spec"]["selector"]}]}]


def test_settings_and_files_arrive_verbatim():
    claims = {"tenant": "{tenant}", "on": "no", "id": "0123", "note": "{{ .Release.Name }} é: #"}
    values = configured(cache={"bytes": 268435456}, routes=[{"path": "/t/{tenant}/**", "claims": claims}])
    files = {"revoked.txt": "  sub a\r\n\nsub <b>\n\n", "123": ""}
    manifests = render(values | {"files": files})
    data = volume_files(manifests, manifests.pod, manifests.pod["spec"]["volumes"][0], {})
    settings = data.pop("atgate.yaml")
    assert yaml.safe_load(settings) == values["config"] | {"listen": "0.0.0.0:8480", "admin": "0.0.0.0:8490"}
    assert "268435456" in settings
    assert data == files


def test_changed_settings_roll_the_pods_and_changed_files_do_not():
    before = render(MINIMAL).pod
    changed = render(configured(mode="report"))
    assert changed.pod != before
    assert changed.one("ConfigMap") == render(MINIMAL).one("ConfigMap")
    assert render(MINIMAL | {"files": {"revoked.txt": "sub a"}}).pod == before


def test_the_chart_has_the_binarys_version():
    version = yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"]
    assert run_atgate("--version").stdout.split()[:2] == ["atgate", version]


GUARDED = configured(routes=[ASSERTIONS])
EVIDENCE = example("introspection")
MISTAKES = {
    "nothing": ({}, r"config.audience.*\n.*config.issuers.*\n.*config.upstream"),
    "no-audience": (configured(audience=ABSENT), r"needs these values:\s+config.audience .*\n *\n"),
    "one-issuer-without-audience": (
        configured(
            audience=ABSENT,
            issuers=[
                {"issuer": "https://a.example.com", "audience": "api"},
                {"issuer": "https://b.example.com"},
            ],
        ),
        "config.audience",
    ),
    "own-listen": (configured(listen="127.0.0.1:1"), "Use ports.proxy"),
    "misspelt-value": (MINIMAL | {"replicas": 3}, "replicas"),
    "unknown-mode": (MINIMAL | {"mode": "side-car"}, "/mode"),
    "replicas-without-store": (GUARDED, "needs a shared store"),
    "memory-store": (configured(GUARDED, store="memory"), "needs a shared store"),
    "autoscaling-without-store": (
        GUARDED | {"replicaCount": 1, "autoscaling": {"enabled": True}},
        "shared store",
    ),
    "injection-without-store": (
        configured(example("injection"), routes=[ASSERTIONS]),
        "needs a shared store",
    ),
    "evidence-without-volume": (EVIDENCE | {"evidenceVolume": {}}, "set evidenceVolume"),
    "sidecar-without-application": (example("injection") | {"mode": "sidecar"}, "application.image"),
    "application-without-sidecar": (example("sidecar") | {"mode": "gateway"}, "only in mode sidecar"),
    "sidecar-with-remote-upstream": (
        configured(example("sidecar"), upstream="http://orders"),
        "inside the pod",
    ),
    "port-clash": (configured(example("sidecar"), upstream="http://127.0.0.1:8480"), "Change ports.proxy"),
    "gateway-to-loopback": (configured(upstream="http://127.0.0.1:3000"), "Name the API's Service"),
    "number-as-audience": (configured(audience=12345), "config.audience as 12345.*quotes"),
    "number-as-client": (configured(routes=[{"path": "/", "clients": ["a", 7]}]), r"clients\[1\] as 7"),
    "boolean-as-claim": (
        configured(routes=[{"path": "/", "claims": {"country": False}}]),
        "country as false",
    ),
    "long-drain": (configured(timeouts={"drain": "2m"}), "must be at least 125"),
    "long-delay": (MINIMAL | {"shutdownDelaySeconds": 40}, "must be at least 65"),
    "dotted-name": (MINIMAL | {"fullnameOverride": "orders.v2"}, "no valid name for a Service"),
    "rules-without-monitor": (MINIMAL | {"prometheusRule": {"enabled": True}}, "podMonitor.enabled"),
    "shared-limit-without-store": (
        configured(routes=[{"path": "/", "rate_limit": {"requests": 1, "per": "1s", "shared": True}}]),
        "shared: true needs config.store",
    ),
    "limit-without-period": (configured(rate_limit={"requests": 5}), "rate_limit.*per"),
    "condition-read-as-a-tag": (configured(routes=[{"path": "/", "conditions": [""]}]), "conditions/0"),
    "port-as-host": (configured(forward={"host": 8080}), "forward/host"),
    "too-many-routes": (
        configured(routes=[{"path": f"/{'a' * 1000}/{number}"} for number in range(260)]),
        "a pod's annotation holds 256000",
    ),
    "ratio-above-one": (MINIMAL | {"tracing": {"sampleRatio": 50}}, "sampleRatio"),
    "settings-among-files": (MINIMAL | {"files": {"atgate.yaml": ""}}, "cannot hold atgate.yaml"),
}


@pytest.mark.parametrize(("values", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_in_the_values_is_named(values, message):
    with pytest.raises(AssertionError, match=message):
        render(values)


@pytest.mark.parametrize(
    ("name", "kubernetes", "message"),
    [("sidecar", "1.28", "Set sidecar.native to false"), ("injection", "1.33", "1.34 or later")],
)
def test_a_cluster_that_is_too_old_is_named(name, kubernetes, message):
    with pytest.raises(AssertionError, match=message):
        render(example(name), kubernetes)


def test_one_replica_needs_no_shared_store_and_no_disruption_budget():
    assert not render(GUARDED | {"replicaCount": 1}).all("PodDisruptionBudget")


@pytest.mark.parametrize(("name", "warned"), [("minimal", True), ("gateway", False), ("injection", False)])
def test_the_notes_print_the_smoke_test_and_warn_of_an_open_upstream(lab, name, warned):
    # Helm shows notes only when it installs, so a copy of the chart renders them as a resource.
    chart = shutil.copytree(CHART, lab.path("chart"))
    shutil.copy(chart / "templates/NOTES.txt", chart / "files/notes")
    (chart / "templates/notes.yaml").write_text(
        'kind: Notes\ntext: {{ tpl (.Files.Get "files/notes") . | toJson }}'
    )
    notes = render(*CASES[name], chart=chart).all("Notes")[0]["text"]
    assert "kubectl -n shop port-forward service/orders-atgate 8480:80" in notes
    assert 'curl -i http://127.0.0.1:8480/ -H "Authorization: Bearer $TOKEN"' in notes
    assert ("WARNING" in notes) == warned


def test_the_applications_own_hooks_join_or_replace_the_shutdown_delay():
    def hooks(**lifecycle):
        application = {"image": "orders", "lifecycle": lifecycle}
        return render(example("sidecar") | {"application": application}).pod["spec"]["containers"][0][
            "lifecycle"
        ]

    own = {"exec": {"command": ["true"]}}
    assert hooks(postStart=own) == {"postStart": own, "preStop": {"sleep": {"seconds": 5}}}
    assert hooks(preStop=own) == {"preStop": own}


def test_a_jobs_pod_leaves_the_service_but_not_the_network_policy():
    manifests = render(example("injection"))
    labels = PLAIN_POD["metadata"]["labels"] | {"batch.kubernetes.io/job-name": "nightly"}
    pod = admit(manifests, PLAIN_POD | {"metadata": {"labels": labels}})
    assert not selects(manifests.one("Service")["spec"]["selector"], pod)
    assert covers(manifests.one("NetworkPolicy")["spec"]["podSelector"], pod)


@pytest.mark.parametrize(
    ("name", "kubernetes", "port"),
    [("gateway", "1.25", "atgate"), ("sidecar", "1.32", 8480), ("sidecar", "1.33", "atgate")],
)
def test_the_service_names_its_port_wherever_kubernetes_finds_the_name(name, kubernetes, port):
    assert render(example(name), kubernetes).one("Service")["spec"]["ports"][0]["targetPort"] == port


def with_ca_file(path, base=MINIMAL):
    return configured(base, issuers=[{"issuer": "https://as.example.com", "ca_file": path}])


def test_only_atgate_gets_the_service_account_and_only_if_the_settings_name_it():
    def mounted(values):
        pod = render(values).pod
        assert pod["spec"]["automountServiceAccountToken"] is False
        mounts = ((each["name"], it) for each in containers(pod) for it in each.get("volumeMounts", []))
        return [(name, it["name"]) for name, it in mounts if it["mountPath"] == SERVICE_ACCOUNT]

    named = with_ca_file(f"{SERVICE_ACCOUNT}/ca.crt", example("sidecar"))
    assert mounted(example("sidecar")) == []
    assert mounted(named) == [("atgate", "atgate-service-account")]
    own = {"extraVolumeMounts": [{"name": "own", "mountPath": SERVICE_ACCOUNT}]}
    assert mounted(named | own) == [("atgate", "own")]


def test_tracing_values_become_the_standard_variables():
    def variables(**tracing):
        env = atgate_container(render(MINIMAL | {"tracing": tracing}).pod)["env"]
        return {each["name"]: each["value"] for each in env if each["name"].startswith("OTEL_")}

    assert variables() == {}
    assert variables(endpoint="http://collector:4318", sampleRatio=0) == {
        "OTEL_EXPORTER_OTLP_ENDPOINT": "http://collector:4318",
        "OTEL_SERVICE_NAME": "orders-atgate",
        "OTEL_TRACES_SAMPLER": "parentbased_traceidratio",
        "OTEL_TRACES_SAMPLER_ARG": "0",
    }


CA_MOUNT = {"extraVolumeMounts": [{"name": "ca", "mountPath": "/ca"}]}
HOOKS = {
    "gateway": (MINIMAL, ["check"]),
    "injection": (example("injection"), ["await", "check"]),
    "embedded": (example("injection") | {"mode": "embedded"}, []),
    "off": (example("injection") | {"hooks": {"check": False, "awaitInjection": False}}, []),
    "values-of-the-release": (example("injection") | {"hooks": None}, ["await", "check"]),
    "file-in-a-secret": (
        with_ca_file("/ca/ca.pem")
        | CA_MOUNT
        | {"extraVolumes": [{"name": "ca", "secret": {"secretName": "ca"}}]},
        ["check"],
    ),
    "file-in-the-pods-own-volume": (with_ca_file("/ca/ca.pem", example("injection")) | CA_MOUNT, ["await"]),
    "file-from-an-agent": (with_ca_file("/vault/secrets/ca.pem"), []),
}


@pytest.mark.parametrize(("values", "names"), HOOKS.values(), ids=HOOKS)
def test_a_hook_runs_only_where_it_can_succeed_and_stays_out_of_the_service(values, names):
    manifests = render(values)
    jobs = [each for each in manifests.hooks if each["kind"] == "Job"]
    assert sorted(job["metadata"]["name"].removeprefix("orders-atgate-") for job in jobs) == names
    selector = manifests.one("Service")["spec"]["selector"]
    assert not any(selects(selector, job["spec"]["template"]) for job in jobs)


def test_the_check_of_a_subchart_waits_for_what_its_parent_brings(lab):
    def event(values, chart):
        job = render(values, chart=chart).hook("Job", "orders-atgate-check")
        return job["metadata"]["annotations"]["helm.sh/hook"]

    parent = shutil.copytree(EXAMPLES / "parent-chart", lab.path("parent"))
    shutil.copytree(CHART, parent / "charts/atgate")
    assert event(MINIMAL, CHART) == "pre-upgrade"
    assert event({"atgate": MINIMAL | {"mode": "gateway"}}, parent) == "post-upgrade"


SETTINGS_EXAMPLES = {
    f"{page.stem}-{number}": yaml.safe_load(text)
    for page in sorted((ROOT / "docs").glob("*.md"))
    for number, text in enumerate(examples(page.name, "yaml"), 1)
}


@pytest.mark.parametrize("settings", SETTINGS_EXAMPLES.values(), ids=SETTINGS_EXAMPLES)
def test_the_chart_passes_on_every_example_of_the_manual(settings):
    config = merged(settings, {"listen": ABSENT, "admin": ABSENT})
    if "upstream" in config:
        config["upstream"] = "http://orders:8080"
    text = re.sub(r'(?<="evidence_file": ")[^"]+', "/var/lib/atgate/evidence.jsonl", json.dumps(config))
    values = {"replicaCount": 1, "evidenceVolume": {"emptyDir": {}}, "terminationGracePeriodSeconds": 3600}
    pod = render(values | {"config": json.loads(text)}).pod
    passed = json.loads(pod["metadata"]["annotations"]["atgate/settings"])
    assert merged(passed, {"listen": ABSENT, "admin": ABSENT}) == json.loads(text)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"CLUSTER": "minikube"}, "Choose own, kind or current"),
        ({"CLUSTER": "current", "REGISTRY": ""}, "needs REGISTRY"),
        ({"ATGATE_BIN": "missing"}, "ATGATE_BIN must name"),
    ],
)
def test_the_cluster_tests_say_what_they_need(variables, message):
    folders = [str(Path(program(name)).parent) for name in ("helm", "kubectl", "k6")]
    usual = {"ATGATE_BIN": str(binary()), "PATH": os.pathsep.join([*folders, os.environ["PATH"]])}
    refused = run([ROOT / "tests/cluster/run"], env=usual | variables)
    assert (refused.returncode, message in refused.stderr) == (2, True), refused.stderr


def test_every_recipe_of_the_manual_has_a_cluster_test():
    tests = "".join(path.read_text() for path in (ROOT / "tests/cluster").glob("test_*.py"))
    assert set(re.findall(r'\.(?:follow|recipe)\("([^"]+)"\)', tests)) == set(sections("kubernetes.md"))
