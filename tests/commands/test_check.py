"""`check`, `schema`, `completions` and `probe`, and how `run` takes its settings."""

import json

import jsonschema
import pytest

from testkit import AUDIENCE, Client, Reply, binary, free_port, program, run, run_atgate
from testkit.issuer import JWKS
from testkit.redis import Redis


def usual(issuer, **settings):
    return {
        "upstream": "http://127.0.0.1:3000",
        "audience": AUDIENCE,
        "issuers": [{"issuer": issuer.name}],
    } | settings


def check(lab, settings, *arguments, **options):
    return run_atgate("check", "--config", lab.file("atgate.yaml", settings), *arguments, **options)


def test_check_prints_the_defaults_and_calls_nobody(lab):
    issuer = lab.issuer()
    result = check(lab, usual(issuer))
    effective = json.loads(result.stdout)
    assert (result.returncode, result.stderr, issuer.requests) == (0, "", [])
    assert (effective["listen"], effective["admin"]) == ("0.0.0.0:8080", "127.0.0.1:9090")
    assert effective["issuers"][0]["other_audiences"] == "reject"
    assert effective["issuers"][0]["keys"] == {"refresh": "5m", "cooldown": "10s", "max_stale": "24h"}


def test_the_printed_settings_load_as_the_same_settings_and_fit_the_schema(lab):
    routes = [{"path": "/{a}", "claims": {"b": ["{a}", 5, "5", True]}}, {"path": "/**", "deny": True}]
    first = check(lab, usual(lab.issuer(), routes=routes)).stdout
    assert check(lab, first).stdout == first
    jsonschema.validate(json.loads(first), json.loads(run_atgate("schema").stdout))


def test_check_prints_no_secret(lab):
    secret = "a-secret-that-is-long-enough-for-hs256"
    issuers = [{"issuer": "shop", "secret_file": lab.file("secret", secret)}]
    result = check(lab, usual(lab.issuer(), issuers=issuers, forward={"headers": {"X-Api-Key": secret}}))
    assert result.returncode == 0
    assert secret not in result.stdout + result.stderr


def test_a_flag_beats_a_variable_which_beats_the_file(lab):
    settings = usual(
        lab.issuer(), listen="127.0.0.1:1", admin="127.0.0.1:2", public_url="https://${API_HOST}"
    )
    env = {
        "ATGATE_LISTEN": "127.0.0.1:11",
        "ATGATE_ADMIN": "127.0.0.1:12",
        "ATGATE_AUDIENCE": "a,b",
        "ATGATE_UPSTREAM": "",
        "ATGATE_PORT": "tcp://10.0.0.1:80",
        "API_HOST": "api.example.com",
    }
    effective = json.loads(check(lab, settings, "--listen", "127.0.0.1:21", env=env).stdout)
    assert [effective[name] for name in ("listen", "admin", "audience", "upstream", "public_url")] == [
        "127.0.0.1:21",
        "127.0.0.1:12",
        ["a", "b"],
        "http://127.0.0.1:3000",
        "https://api.example.com",
    ]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("    jwks_fiel: k", ["atgate.yaml:5:5", "jwks_fiel: k", "did you mean `jwks_file`?"]),
        ("    jwks_file: absent.json", ["atgate.yaml:5:16", "absent.json: No such file"]),
        ("    jwks_file: atgate.yaml", ["jwks_file", "atgate.yaml", "PEM"]),
        ("tls: { cert_file: atgate.yaml, key_file: atgate.yaml }", ["cert_file"]),
    ],
)
def test_bad_settings_end_with_status_2_and_the_cause(lab, command, line, expected):
    text = f"upstream: http://127.0.0.1:3000\naudience: api\nissuers:\n  - issuer: shop\n{line}\n"
    if line.startswith("tls"):
        text = text.replace("issuer: shop", f"issuer: {lab.issuer().name}")
    result = run_atgate(command, "--config", lab.file("atgate.yaml", text), "--listen", "127.0.0.1:0")
    assert (result.returncode, result.stdout) == (2, "")
    assert all(part in result.stderr for part in expected), result.stderr


def test_an_empty_variable_names_no_file(lab):
    flags = ["--upstream", "http://api", "--issuer", lab.issuer().name, "--audience", "api"]
    assert run_atgate("check", *flags, env={"ATGATE_CONFIG": ""}).returncode == 0


def test_a_warning_goes_to_standard_error_and_does_not_fail(lab):
    result = check(lab, usual(lab.issuer(), mode="report"))
    assert (result.returncode, json.loads(result.stdout)["mode"]) == (0, "report")
    assert result.stderr.startswith("warning: mode: ")


def test_online_tries_issuer_upstream_and_store_and_names_what_fails(lab):
    issuer, upstream, redis = lab.issuer(), lab.upstream(), Redis(lab)
    settings = usual(issuer, upstream=upstream.url, **redis.settings)
    result = check(lab, settings, "--online")
    assert (result.returncode, result.stderr.count("ok: ")) == (0, 3), result.stderr
    assert upstream.requests == []

    issuer.script[JWKS] = Reply(500)
    upstream.stop()
    redis.kill()
    result = check(lab, settings, "--online")
    assert (result.returncode, result.stderr.count("failed: ")) == (1, 3), result.stderr
    assert "500" in result.stderr


def test_online_verifies_an_https_upstream(lab):
    settings = usual(lab.issuer(), upstream=lab.upstream(lab.ca.issue()).url)
    assert "upstream_tls.ca_file" in check(lab, settings, "--online").stderr
    assert check(lab, settings | {"upstream_tls": {"ca_file": lab.ca.ca_file}}, "--online").returncode == 0


def test_flags_alone_run_the_proxy_and_probe_follows_its_readiness(lab):
    issuer, upstream = lab.issuer(), lab.upstream()
    listen, admin = (f"127.0.0.1:{free_port()}" for _ in range(2))
    assert "no answer" in run_atgate("probe", "--admin", admin).stderr

    issuer.script[JWKS] = Reply(503)
    flags = ["--upstream", upstream.url, "--issuer", issuer.name, "--audience", AUDIENCE]
    proxy = lab.process([binary(), "run", "--listen", listen, "--admin", admin, *flags])
    proxy.wait_for(lambda: run_atgate("probe", "--live", "--admin", admin).returncode == 0, "liveness")
    waiting = run_atgate("probe", env={"ATGATE_ADMIN": admin})
    assert waiting.returncode == 1
    assert "503" in waiting.stderr

    del issuer.script[JWKS]
    config = lab.file("probe.yaml", f"admin: {admin}")
    proxy.wait_for(lambda: run_atgate("probe", "--config", config).returncode == 0, "readiness")
    upstream.saw(Client(f"http://{listen}").request(target="/", token=issuer.token()))


@pytest.mark.parametrize(
    "settings",
    [
        {"listn": "x"},
        {"mode": "watch"},
        {"issuers": [{"profile": "jwt"}]},
        {"routes": [{"path": "/", "roles": None}]},
        {"routes": [{"path": "/", "conditions": {"claims.a": 1}}]},
        {"routes": [{"path": "/", "rate_limit": {"requests": 5}}]},
        {"rate_limit": {"requests": 0, "per": "1m"}},
        {"rate_limit": {"requests": 5, "per": "1m", "by": "tenant"}},
        {"forward": {"host": ["a", "b"]}},
    ],
)
def test_the_schema_refuses_what_check_refuses(lab, settings):
    settings = usual(lab.issuer(), **settings)
    schema = json.loads(run_atgate("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    assert not jsonschema.Draft7Validator(schema).is_valid(settings)
    assert check(lab, settings).returncode == 2


def test_bash_completes_a_command():
    script = run_atgate("completions", "bash").stdout
    ask = 'COMP_WORDS=(atgate exp); COMP_CWORD=1; _atgate atgate exp atgate; echo "${COMPREPLY[@]}"'
    assert run([program("bash")], stdin=f"{script}\n{ask}").stdout == "explain\n"


@pytest.mark.parametrize(
    "arguments", [[], ["chekc"], ["completions", "dos"], ["check"], ["check", "-c", "absent"]]
)
def test_bad_usage_ends_with_status_2(arguments):
    result = run_atgate(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr


def test_keys_that_fit_no_allowed_algorithm_are_refused(lab):
    settings = usual(lab.issuer())
    settings["issuers"][0] |= {"secret_file": lab.file("hmac.secret", "s" * 32), "algorithms": "RS256"}
    result = check(lab, settings)
    assert (result.returncode, "no token could pass" in result.stderr) == (2, True)
