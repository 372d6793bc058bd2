"""`atgate routes --openapi`: the printed block, at work in a real atgate."""

import itertools
import json

import pytest
import yaml

from testkit import run_atgate

SCHEMES = {
    "oauth": {"type": "oauth2", "flows": {}},
    "key": {"type": "apiKey", "in": "header", "name": "X-Key"},
}
PUBLIC = {"security": []}


def needs(*alternatives):
    return {"security": [{"oauth": scopes.split()} for scopes in alternatives]}


def description(paths, **top):
    return {"openapi": "3.1.0", "components": {"securitySchemes": SCHEMES}, "paths": paths, **top}


def convert(lab, document, *flags):
    done = run_atgate("routes", "--openapi", lab.file("api.json", document), *flags)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["routes"], done.stderr


def statuses(site, request, *scopes):
    """For a caller with no token, then for a token with each of `scopes`."""
    method, target = request.split()
    tokens = [None, *(site.issuer.token(scope=scope) for scope in scopes)]
    return [site.call(token, target, method=method).status for token in tokens]


def test_security_is_inherited_overridden_and_combined(lab):
    paths = {
        "/orders/{id}": {"get": {}, "delete": needs("read write")},
        "/orders/count": {"get": PUBLIC},
        "/catalog": {"get": {"security": [{}, {"oauth": ["read"]}]}},
        "/either": {"get": needs("a", "b")},
        "/common": {"get": needs("read a", "read b")},
        "/sets": {"get": needs("a b", "c")},
        "/alias": {"$ref": "#/paths/~1either"},
    }
    servers = [{"url": "https://{region}.example.com/{v}/", "variables": {
        "region": {"default": "eu"}, "v": {"default": "v1", "enum": ["v1", "v2"]}}}]  # fmt: skip
    routes, warnings = convert(lab, description(paths, servers=servers, **needs("read")))
    assert warnings == ""
    site = lab.site(routes=routes)
    assert statuses(site, "GET /v1/orders/7", "read", "write") == [401, 200, 403]
    assert statuses(site, "DELETE /v2/orders/7", "read", "write read") == [401, 403, 200]
    assert statuses(site, "GET /v1/orders/count") == [200]
    assert statuses(site, "GET /v1/catalog", "read", "a") == [200, 200, 403]
    assert statuses(site, "GET /v1/alias", "a", "b", "c") == [401, 200, 200, 403]
    assert statuses(site, "GET /v1/common", "a", "read", "read b") == [401, 403, 403, 200]
    assert statuses(site, "GET /v1/sets", "a", "a b", "c") == [401, 403, 200, 200]
    for unlisted in ("PUT /v1/orders/7", "GET /orders/7", "GET /v3/orders/7", "GET /v1/orders/7/x"):
        assert statuses(site, unlisted, "read write") == [403, 403]


def test_swagger_in_yaml_prints_a_block_that_loads_as_it_is(lab):
    text = """
swagger: 2.0
basePath: /api/
securityDefinitions: { oauth: { type: oauth2 } }
paths:
  x-note: not a path
  /a b/{user.id}/{user.id}/:odd,:
    parameters: []
    get: &secured { security: [oauth: ["${HOME}"]], responses: { 200: { description: no } } }
    put: *secured
"""
    done = run_atgate("routes", "--openapi", lab.file("api.yaml", text))
    assert done.stdout.splitlines() == [
        "routes:",
        '  - { path: "/api/a%20b/{user_id}/{user_id_3}/%3Aodd%2C", methods: [GET, PUT], '
        'scopes: ["$${HOME}"] }',
        '  - { path: "/**", deny: true }',
    ]
    rest = "upstream: http://127.0.0.1:1\naudience: a\nissuers: [issuer: 'https://as.example.com']\n"
    checked = run_atgate("check", "--config", lab.file("atgate.yaml", rest + done.stdout))
    assert checked.returncode == 0, checked.stderr


def test_what_cannot_be_expressed_is_closed_and_named(lab):
    closed = {
        "/key": {"get": {"security": [{"key": []}]}},
        "/both": {"get": {"security": [{"key": [], "oauth": []}]}},
        "/undefined": {"get": {"security": [{"other": []}]}},
        "/blank": {"get": {"security": None}},
        "/object": {"get": {"security": {}}},
        "/words": {"get": {"security": [{"oauth": ["two words"]}]}},
        "/external": {"$ref": "other.yaml#/item"},
        "/operation": {"get": {"$ref": "other.yaml"}},
        "/cycle": {"$ref": "#/paths/~1cycle"},
        "/misplaced": {"get": {}, **needs("admin")},
        "/query?action=list": {"get": PUBLIC},
    }
    paths = closed | {
        "/{page}": {"get": PUBLIC},
        "/one": {"get": {"security": [{"key": []}, {"oauth": ["a"]}]}},
    }
    routes, warnings = convert(lab, description(paths, **PUBLIC))
    site = lab.site(routes=routes)
    for path in closed:
        assert statuses(site, f"GET {path}", "admin two words") == [403, 403], path
        assert f" {path}\n" in warnings
    assert statuses(site, "GET /home") == [200]
    assert statuses(site, "GET /one", "a", "b") == [401, 200, 403]
    assert "GET /one" in warnings


def test_a_request_that_two_operations_could_take_must_satisfy_both(lab):
    paths = {
        "/a/open/{y}": {"get": PUBLIC},
        "/a/{x}/secret": {"get": needs("admin")},
        "/jobs/{id}": {"post": PUBLIC},
        "/jobs/{id}:cancel": {"post": needs("admin")},
        "/files/{name}.json": {"get": PUBLIC},
        "/files/{name}.xml": {"get": PUBLIC},
        "/h/{x}": {"get": PUBLIC, "head": needs("admin")},
        "/h/b": {"get": PUBLIC},
    }
    routes, warnings = convert(lab, description(paths))
    site = lab.site(routes=routes)
    for request in ("GET /a/open/secret", "POST /jobs/7:cancel", "HEAD /h/a", "HEAD /h/b"):
        assert statuses(site, request, "admin", "other") == [401, 200, 403], request
    for request in ("GET /a/open/b", "GET /files/a.json", "GET /files/a.xml", "GET /h/a"):
        assert statuses(site, request) == [200], request
    assert statuses(site, "GET /files/a.key", "admin") == [403, 403]
    assert "GET /a/open/{y} and GET /a/{x}/secret" in warnings


def test_an_operation_with_affixes_opens_no_other_in_any_order(lab):
    paths = {
        "/{org}/{area}/{page}": {"get": PUBLIC},
        "/{org}/admin/{page}": {"get": needs("admin")},
        "/{org}.git/admin/info": {"get": PUBLIC},
    }
    site = lab.site()
    for order in itertools.permutations(paths.items()):
        site.atgate.reload(routes=convert(lab, description(dict(order)))[0])
        assert statuses(site, "GET /acme/admin/info", "admin", "other") == [401, 200, 403], order
        assert statuses(site, "GET /acme/docs/info") == [200]


def test_custom_methods_of_one_resource_keep_their_own_scopes(lab):
    paths = {
        "/jobs/{id}:cancel": {"post": needs("cancel", "admin root")},
        "/jobs/{id}:watch": {"post": needs("")},
        "/jobs/{id}:purge": {"post": {"security": [{"key": []}]}},
    }
    routes, warnings = convert(lab, description(paths))
    assert "satisfy" not in warnings
    site = lab.site(routes=routes)
    assert statuses(site, "POST /jobs/7:cancel", "cancel", "admin root", "admin") == [401, 200, 200, 403]
    assert statuses(site, "POST /jobs/7:watch", "other") == [401, 200]
    for target in ("7", "7:purge", "7:CANCEL", "7:cancel;:watch", "7:cancel%23:watch"):
        assert statuses(site, f"POST /jobs/{target}", "other") == [401, 403], target


@pytest.mark.parametrize("rival", ["{id}", "{id}:CANCEL.", "{id}:{verb}", "{id}cel"])
def test_every_operation_that_a_shared_route_narrows_is_named(lab, rival):
    paths = {
        "/jobs/{id}:cancel": {"post": needs("a")},
        f"/jobs/{rival}": {"post": needs("b")},
        "/jobs/{id}:stop": {"post": needs("a b")},
    }
    routes, warnings = convert(lab, description(paths))
    assert routes[0]["scopes"] == ["a", "b"]
    assert sorted(warnings.splitlines()[1].strip().split(" and ")) == sorted(f"POST {it}" for it in paths)


def test_an_operation_with_no_security_at_all_needs_a_token(lab):
    routes, warnings = convert(lab, description({"/a": {"get": {}}}))
    assert routes[0] == {"path": "/a", "methods": ["GET"]}
    assert "GET /a" in warnings


def test_a_personal_token_does_not_lift_the_scopes_of_an_oauth_token(lab):
    document = description({"/a": {"get": {"security": [{"personal": []}, {"oauth": ["a"]}]}}})
    document["components"] = {"securitySchemes": SCHEMES | {"personal": {"type": "http", "scheme": "Bearer"}}}
    assert convert(lab, document)[0][0] == {"path": "/a", "methods": ["GET"], "scopes": ["a"]}
    assert convert(lab, document, "--scheme", "personal")[0][0] == {"path": "/a", "methods": ["GET"]}


def test_the_nearest_servers_give_the_base_path_unless_a_flag_does(lab):
    item = {"servers": [{"url": "/path"}], "get": {}, "put": {"servers": [{"url": "//host/own"}]}}
    document = description({"/a": item, "/": {"get": {}}}, servers=[{"url": "https://host"}], **PUBLIC)
    assert [route["path"] for route in convert(lab, document)[0]] == ["/path/a", "/own/a", "/", "/**"]
    assert [route["path"] for route in convert(lab, document, "--base-path", "/x")[0]] == [
        "/x/a",
        "/x/",
        "/**",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "openapi: 3.x"),
        ('{"openapi": "4.0.0"}', "openapi: 3.x"),
        ('{"openapi": "3.0.0", "paths": {', "not JSON"),
        ("openapi: 3.0.0\npaths: [", "not YAML"),
        ("openapi: 3.0.0\npaths: {}", "no operations"),
        pytest.param("a: " + "[" * 100_000, "not YAML", id="deep"),
        (json.dumps(description({"/a": {"get": {}}}, servers=[{"url": "{base}/v1"}])), "--base-path"),
    ],
)
def test_an_unusable_description_prints_no_routes(lab, text, words):
    done = run_atgate("routes", "--openapi", lab.file("api", text))
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
