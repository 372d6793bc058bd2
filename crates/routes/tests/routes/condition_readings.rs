//! Conditions, for requests that servers read in different ways.

use atgate_routes::Target;
use atgate_routes::condition::Failure;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::conditions::{evaluate, failure};

#[test]
fn a_parameter_that_servers_read_differently_fails() {
    let text = "request.query.?user_id.orValue('a') == 'a'";
    let last = format!("{}user_id=a&y=1", "x&".repeat(999));
    for query in [
        "",
        "user_id=a",
        "user_id=%61",
        "x=1&user_id=a&user=b;c",
        "x[user_id]=b",
        &last,
    ] {
        assert_eq!(failure(text, &format!("/t/a?{query}")), None, "{query}");
    }
    for query in [
        "user_id=a&user_id=a",
        "user_id=a&USER_ID=b",
        "user.id=b",
        "+user_id=b",
        "user_id[]=b",
        "[user_id]=b",
        "user_id=a&[user_id]x=b",
        "][[[[[[[[[user_id]x=b",
        "user_id=a%5D=b",
        &format!("{}user_id=a", "&".repeat(1000)),
        "user_id%00x=b",
        "%75ser_id=a",
        "%u0075ser_id=b",
        "x=1;user_id=b",
        "user_id=a;b",
        "x=#&user_id=a",
        "user_id=%",
        "user_id=%ff",
        "user_id=a%00",
    ] {
        let ambiguous = Failure::Ambiguous("request.query.user_id".into());
        assert_eq!(
            failure(text, &format!("/t/a?{query}")),
            Some(ambiguous),
            "{query}"
        );
    }
}

#[test]
fn a_condition_must_hold_under_every_reading() {
    let text = "request.path != '/t/a/admin'";
    for path in ["/t/a/x", "/t/a/X%20y/", "/t/a/admins"] {
        assert_eq!(failure(text, path), None, "{path}");
    }
    for path in ["/t/a/%61dmin", "/t/a//admin", "/t/a/admin;x"] {
        assert_eq!(failure(text, path), Some(Failure::False), "{path}");
    }

    let plain = Target::new("POST", b"/t/a");
    let elsewhere = Target {
        host: Some(b"a"),
        host_overrides: &[b"b"],
        ..plain
    };
    let not_delete = "request.method != 'DELETE'";
    for (text, target) in [
        (not_delete, Target::new("delete", b"/t/a")),
        (not_delete, Target::new("POST", b"/t/a?_method=delete")),
        (
            not_delete,
            Target {
                method_overrides: &[b"DELETE"],
                ..plain
            },
        ),
        (
            text,
            Target {
                target_overrides: &[b"/t/a/admin"],
                ..plain
            },
        ),
        (
            "!has(request.query.q)",
            Target {
                target_overrides: &[b"/t/a?q"],
                ..plain
            },
        ),
        ("request.host != 'b'", elsewhere),
        ("request.host != 'b'", plain),
    ] {
        assert!(evaluate(text, &target, false).failure.is_some(), "{text}");
    }
    assert_eq!(evaluate(not_delete, &plain, false).failure, None);
}

#[test]
fn a_comparison_that_refuses_catches_what_a_lenient_server_takes_for_the_same() {
    let admin = ["/ADMIN", "/admin/", "/Admin./", "/adm%C4%B1n", "/%20admin"];
    for (text, paths) in [
        ("request.path != '/t/a/admin'", &admin[..]),
        ("!(request.path in ['/x', '/t/a/aDmIn'])", &admin),
        (
            "claims.tenant == 'ADMIN' || !request.path.contains('admin')",
            &admin,
        ),
        ("!request.path.matches('^/t/a/(admin|internal)$')", &admin),
        ("request.path.endsWith('/admin') == false", &admin),
        (
            "request.path.endsWith('/admin') ? claims.level > 2 : true",
            &admin,
        ),
        ("request.path.split('/').all(s, s != 'admin')", &admin),
        ("request.path.split('/')[3] != 'admin'", &admin),
        (
            "!claims.realm.roles.exists(r, request.path.endsWith(string(r)))",
            &admin,
        ),
        (
            "!request.path.startsWith('/t/a/admin/')",
            &["/admin", "/ADMIN/x"],
        ),
        (
            "!request.path.matches('(/admin/|/internal/)')",
            &["/admin", "/ADMIN/x"],
        ),
        (
            "!request.path.endsWith('.csv')",
            &["/a.CSV", "/a.csv/", "/a.csv."],
        ),
    ] {
        for path in paths {
            let found = failure(text, &format!("/t/a{path}"));
            let is_refused = matches!(found, Some(Failure::False | Failure::Lenient));
            assert!(is_refused, "{text} for {path}: {found:?}");
        }
        assert_eq!(failure(text, "/t/a/Other/"), None, "{text}");
    }
    for text in [
        "params.tenant != 'Root'",
        "!(params.tenant in {'Root': 1})",
        "{'Root': 'admin'}[?params.tenant].orValue('read') in scopes",
        "(params.tenant == 'Root' ? 'admin' : 'read') in scopes",
        "size(['Root'].filter(name, name == params.tenant)) == 0",
        "!{'a': {'Root': true}}.?a[?params.tenant].orValue(false)",
        "!{'a': {'Root': true}}.?a[params.tenant].orValue(false)",
        "!((params.tenant + ':read') in ['Root:read'])",
        "!('Root:read' in scopes.map(scope, params.tenant + ':' + scope))",
        "!([params.tenant, claims.level] in [['other', 1], ['Root', 2]])",
        "!'Root/x'.startsWith(params.tenant + '/')",
        "!'Root/x'.startsWith(params.tenant)",
    ] {
        for path in ["/t/ROOT", "/t/root./x"] {
            assert_eq!(failure(text, path), Some(Failure::Lenient), "{text}");
        }
        assert_eq!(failure(text, "/t/other"), None, "{text}");
    }
    for text in [
        "!(request.path.endsWith('/secrets') && params.tenant != claims.tenant)",
        "params.tenant == claims.tenant ? true : !request.path.endsWith('/secrets')",
    ] {
        assert_eq!(
            failure(text, "/t/A/secrets/"),
            Some(Failure::Lenient),
            "{text}"
        );
        assert_eq!(failure(text, "/t/a/secrets/"), None, "{text}");
    }
}

#[test]
fn head_is_taken_for_get_and_get_never_for_head() {
    let of = |method, text| evaluate(text, &Target::new(method, b"/t/a"), false).failure;
    for text in [
        "request.method != 'GET'",
        "request.method.lowerAscii() != 'get'",
        "[request.method].all(method, method != 'GET')",
        "!((request.method + ' ' + request.path) in ['GET /t/a'])",
        "[request.method, request.path] != ['GET', '/t/a']",
        "!([request.method, request.path] in [['GET', '/T/A/']])",
        "{'a': {'GET': false}}[?params.tenant][?request.method].orValue(true)",
    ] {
        assert_eq!(of("HEAD", text), Some(Failure::Lenient), "{text}");
        assert_eq!(of("PUT", text), None, "{text}");
    }
    for (method, text) in [
        ("HEAD", "request.method != 'PUT'"),
        ("HEAD", "request.method == 'HEAD'"),
        (
            "HEAD",
            "{'GET': false, 'HEAD': true}[?request.method].value()",
        ),
        ("GET", "request.method != 'HEAD'"),
        ("GET", "!(request.method in ['HEAD', 'TRACE'])"),
    ] {
        assert_eq!(of(method, text), None, "{text}");
    }
}

#[test]
fn a_refusal_by_pattern_or_prefix_catches_other_spellings_and_no_other_path() {
    for (test, refused, admitted) in [
        ("matches('^/t/a/x(/.*)?$')", "/%78/a%0Ab", "/xy"),
        ("matches('(?-i)^/t/a/X$')", "/X./", "/x"),
        ("matches('(?-i)^/t/a/x$')", "/x/", "/X"),
        ("matches('^/t/a/maße$')", "/Ma%C3%9Fe/", "/mase"),
        ("matches('^/t/a/x/|/$')", "/x", "/y"),
        ("matches('(?-i).+/$|^/t/a/x/')", "/x", "/X"),
        ("matches('([^a-z/]|^/t/a/x/)')", "/x", "/y"),
        ("matches('^/t/a/[^/]+/')", "/x", ""),
        ("matches('^/t/a/[^/]+/.')", "/x/y", "/x"),
        (r"matches('\\<|\\>')", "/%3C", "/x"),
        ("split('/')[3].matches('^.{3,255}$')", "/xyz", "/xy"),
        ("startsWith('/t/a/X./')", "/x./y", "/xy"),
        ("startsWith('/t/a/X./')", "/x../y", "/x.y"),
        ("endsWith('X.')", "/x./", "/x"),
        ("contains('../')", "/x../y", "/x/y"),
        ("startsWith('/t/' + params.tenant + '/x/')", "/X", "/xy"),
        ("startsWith('/t/' + params.tenant + '/.')", "/.git", "/git"),
    ] {
        let text = format!("!request.path.{test}");
        let of = |path| failure(&text, &format!("/t/a{path}"));
        let is_refused = matches!(of(refused), Some(Failure::False | Failure::Lenient));
        assert!(is_refused, "{text}");
        assert_eq!(of(admitted), None, "{text}");
    }
}

#[test]
fn leniency_neither_widens_nor_narrows_a_comparison_that_admits() {
    for (text, admitted, refused) in [
        ("request.path == '/t/a/X/'", "/t/a/X/", "/t/a/x/"),
        ("params.tenant == claims.tenant", "/t/a/Mixed/", "/t/A"),
        (
            "['/t/a/'].exists(p, request.path.startsWith(p))",
            "/t/a/",
            "/t/A/",
        ),
        (
            "!request.path.endsWith('/') && !request.path.contains('//')",
            "/t/a",
            "/t/a/",
        ),
        ("!request.path.matches('.+/$')", "/t/a", "/t/a/"),
        (
            "!(request.path.startsWith('/t/a/') && request.path != '/t/a/up')",
            "/t/a/up",
            "/t/a/UP",
        ),
        (
            "request.path.startsWith('/t/') && request.path.endsWith('.pdf') ? true : false",
            "/t/a.pdf",
            "/t/a",
        ),
        (
            "{'a': true, 'A': false}[?params.tenant].orValue(true)",
            "/t/a",
            "/t/a.",
        ),
        ("!request.path.contains('%2F')", "/t/a/b", "/t/a/b%2fc"),
        ("!request.path.matches('(?-i)[A-Z]')", "/t/a", "/t/A"),
        (
            "request.path != '/t/b/' && size(request.path.split('/')) <= 3",
            "/t/a",
            "/t/b",
        ),
        (
            "params.tenant != 'x' && claims.tenant != 'A'",
            "/t/a",
            "/t/X",
        ),
    ] {
        assert_eq!(failure(text, admitted), None, "{text}");
        assert!(failure(text, refused).is_some(), "{text}");
    }
}

fn expression() -> impl Strategy<Value = String> {
    let comparison = prop::sample::select(vec![
        "params.tenant == claims.tenant",
        "params.tenant != 'b'",
        "params.tenant in ['b', 'c']",
        "request.path == '/t/a/x'",
        "request.path.endsWith('/y')",
        "request.path.startsWith('/t/b')",
        "request.path.matches('^/t/./x$')",
        "{'a': false}[?params.tenant].orValue(true)",
        "params.tenant + ':' + request.path + ':' == 'a:/t/a/y:'",
        "[params.tenant, request.path] in [['b', '/t/b/x']]",
    ]);
    comparison
        .prop_map(str::to_owned)
        .prop_recursive(3, 8, 3, |inner| {
            (0..5, inner.clone(), inner.clone(), inner).prop_map(|(form, a, b, c)| match form {
                0 => format!("!({a})"),
                1 => format!("({a}) && ({b})"),
                2 => format!("({a}) || ({b})"),
                3 => format!("({a}) == ({b})"),
                _ => format!("({a}) ? ({b}) : ({c})"),
            })
        })
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_spelling_passes_where_the_plain_path_does_not(
        text in expression(),
        tenant in "[ab]",
        name in "[xy]",
    ) {
        let (upper_tenant, upper_name) = (tenant.to_uppercase(), name.to_uppercase());
        let is_refused = failure(&text, &format!("/t/{tenant}/{name}")).is_some();
        for path in [
            format!("/t/{upper_tenant}/{name}"),
            format!("/t/{tenant}/{upper_name}/"),
            format!("/t/{upper_tenant}./{name}."),
        ] {
            prop_assert!(!is_refused || failure(&text, &path).is_some(), "{path}");
        }
    }
}
