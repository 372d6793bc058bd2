//! Conditions: what compiles, what holds, and what it may cost.

use std::net::IpAddr;

use atgate_routes::condition::{
    Ambiguous, Claim, Condition, ConditionError, Evaluation, Evaluator, Facts, Failure,
};
use atgate_routes::{Pattern, RoutingHeaders, Target};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::table;

const PATH: &str = "/t/{tenant}/**";

struct Caller<'a> {
    names: &'a [String],
    groups: Vec<String>,
}

impl Facts for Caller<'_> {
    fn claim(&self, index: usize) -> Option<Claim<'_>> {
        Some(match self.names[index].as_str() {
            "tenant" | "https://example.com/tenant" => Claim::Text("a"),
            "groups" => Claim::Texts(&self.groups),
            "level" => Claim::Json("2"),
            "ratio" => Claim::Json("0.5"),
            "id" => Claim::Json("9007199254740993"),
            "realm" => Claim::Json(r#"{"roles":["admin",7],"none":null}"#),
            _ => return None,
        })
    }

    fn scope(&self) -> &str {
        "read write"
    }

    fn header(&self, name: &str) -> Result<Option<&str>, Ambiguous> {
        match name {
            "x-twice" => Err(Ambiguous),
            "x-key" => Ok(Some("s3cret")),
            _ => Ok(None),
        }
    }

    fn client_address(&self) -> Option<IpAddr> {
        Some([10, 1, 2, 3].into())
    }
}

fn compile(text: &str) -> Result<Condition, ConditionError> {
    Condition::compile(text, &Pattern::parse(PATH).unwrap())
}

fn evaluate(text: &str, target: &Target<'_>, explains: bool) -> Evaluation {
    let condition = compile(text).unwrap_or_else(|error| panic!("{text}: {error}"));
    let caller = Caller {
        names: condition.claims(),
        groups: (0..1000).map(|n| format!("group-{n}")).collect(),
    };
    let matches = table(&[PATH]).matches(target).unwrap();
    Evaluator::new(explains).evaluate(
        &condition,
        target,
        &RoutingHeaders::default(),
        matches.literal(),
        &caller,
    )
}

fn failure(text: &str, target: &str) -> Option<Failure> {
    let mut target = Target::new("GET", target.as_bytes());
    target.host = Some(b"API.example.com:8443");
    evaluate(text, &target, false).failure
}

#[test]
fn true_expressions_hold() {
    for text in [
        "claims.level >= 2 && params.tenant == claims.tenant",
        "claims['https://example.com/tenant'] == 'a'",
        "claims.level == 2.0 && claims.level + 1 == 3 && claims.ratio < 1",
        "claims.id == 9007199254740993 && claims.id != 9007199254740992",
        "'admin' in claims.realm.roles && claims.realm.none == null",
        "has(claims.level) && !has(claims.other) && !has(claims.realm.other)",
        "'level' in claims && !('x-other' in request.headers)",
        "claims.?other.orValue(1) == 1 && request.headers[?'x-key'].hasValue()",
        "claims.other == 1 || claims.level == 2",
        "claims.groups.exists(g, g == 'group-999') && size(claims.groups) == 1000",
        "claims.groups.filter(g, g.endsWith('99')).map(g, g.upperAscii())[0] == 'GROUP-99'",
        "[{'level': 9}].all(claims, claims.level == 9)",
        "'write' in scopes && !('rea' in scopes)",
        "request.method == 'GET' && request.host == 'api.example.com'",
        "request.path == '/t/a/x' && request.path.split('/')[2] == 'a'",
        "request.query.q == 'a b' && int(request.query['n']) == 1",
        "cidr('10.0.0.0/8').containsIP(request.client_address)",
        "!cidr('fd00::/8').containsIP(request.client_address)",
        r"claims.tenant.matches('^[\\w-]+$') && !matches('٣', '\\d')",
        "type(claims.level) == int // a comment",
    ] {
        assert_eq!(failure(text, "/t/a/x?q=a+b&n=1"), None, "{text}");
    }
}

#[test]
fn everything_but_true_fails() {
    let missing = |name: &str| Failure::Missing(name.into());
    for (text, expected) in [
        ("claims.level > 2", Failure::False),
        ("claims.level == '2'", Failure::False),
        ("claims.level", Failure::NotBoolean("int".into())),
        ("'true'", Failure::NotBoolean("string".into())),
        ("claims.other != 1", missing("claims.other")),
        ("!(claims.other.deeper == 1)", missing("claims.other")),
        ("request.query.q != 'x'", missing("request.query.q")),
        ("claims.tenant > 1", Failure::Error(None)),
        ("claims.realm.other != 1", Failure::Error(None)),
        ("1 / (claims.level - 2) != 0", Failure::Error(None)),
        ("-9223372036854775808 % -1 != 1", Failure::Error(None)),
        ("claims.tenant.substring(2, 1) != ''", Failure::Error(None)),
        ("!claims.level.matches('x')", Failure::Error(None)),
        ("!cidr('::/0').containsIP('x')", Failure::Error(None)),
        (
            "true || request.headers['x-twice'] == 'a'",
            Failure::Ambiguous("request.headers.x-twice".into()),
        ),
    ] {
        assert_eq!(failure(text, "/t/a"), Some(expected), "{text}");
    }
}

#[test]
fn mistakes_are_found_at_load() {
    for (text, words) in [
        ("", "not CEL"),
        ("claims.level >= ", "line 1, column 17"),
        ("claims.level = 2", "not CEL"),
        ("claim.level == 2", "`claim` is unknown"),
        ("claims.role == admin", "`admin` is unknown"),
        ("[1].all(x, true) && x == 1", "`x` is unknown"),
        ("params.team == 'a'", "no parameter {team}"),
        ("request.body == ''", "has no `body`"),
        ("request.headers['X-Tenant'] == 'a'", "lower case"),
        ("request.headers.host == 'a'", "request.host"),
        ("claims[params.tenant] == 1", "`claims` needs a name"),
        ("size(request.query) == 0", "`request.query` needs a name"),
        ("claims.a.startswith('x')", "no function `startswith`"),
        ("claims.a.startsWith()", "no function `startsWith`"),
        ("claims.a.replace('', claims.a) == ''", "no function"),
        ("claims.a.matches(params.tenant)", "written out"),
        ("claims.a.matches('(')", "unclosed group"),
        ("claims.a.matches('(.{999}){999}')", "size limit"),
        ("cidr('10.0.0.0').containsIP('')", "not a range"),
        ("claims.?role != 'banned'", "orValue"),
        ("!(claims.?a.b[0] in ['x'])", "orValue"),
        ("Message{a: 1} == 1", "not supported"),
        ("claims.?a.optMap(x, x + x).hasValue()", "no function"),
    ] {
        let error = compile(text).unwrap_err().to_string();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[test]
fn size_and_depth_are_limited_whatever_the_shape() {
    let error = compile(&format!("'{}' == ''", "a".repeat(4096)));
    assert_eq!(error.unwrap_err(), ConditionError::TooLong);
    for text in [
        format!("{}1{}", "(".repeat(2000), ")".repeat(2000)),
        format!("{}1{}", "[".repeat(2000), "]".repeat(2000)),
        format!("1{}", "+1".repeat(2040)),
        format!("claims{}", ".a".repeat(2040)),
        format!("[1]{}", "[0]".repeat(1360)),
        format!("{}1", "true?1:".repeat(580)),
    ] {
        let start = text.get(..20).unwrap();
        assert_eq!(
            compile(&text).err(),
            Some(ConditionError::TooDeep),
            "{start}"
        );
    }
    assert_eq!(
        failure(&format!("0{} == 31", "+1".repeat(31)), "/t/a"),
        None
    );
    let long = vec!["claims.level == 2"; 150].join(" && ");
    assert_eq!(failure(&long, "/t/a"), None);
}

#[test]
fn cost_is_limited_even_where_an_error_would_be_swallowed() {
    let square = "claims.groups.all(a, claims.groups.all(b, true))";
    for text in [
        square.to_owned(),
        format!("{square} || true"),
        "claims.groups.all(a, a in claims.groups)".to_owned(),
        format!("size(['ab']{}) == 1", ".map(x, x+x+x+x)".repeat(20)),
        format!("size([[1]]{}) == 1", ".map(x, [x,x,x,x])".repeat(20)),
    ] {
        assert_eq!(failure(&text, "/t/a"), Some(Failure::TooCostly), "{text}");
    }
}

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
            "!request.path.matches('/admin/.*')",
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
    for path in ["/t/ROOT", "/t/root./x"] {
        let found = failure("params.tenant != 'root'", path);
        assert_eq!(found, Some(Failure::Lenient), "{path}");
    }
    let head = Target::new("HEAD", b"/t/a");
    let of_head = |text| evaluate(text, &head, false).failure;
    assert_eq!(of_head("request.method != 'GET'"), Some(Failure::Lenient));
    assert_eq!(of_head("request.method != 'PUT'"), None);
    assert_eq!(of_head("request.method == 'HEAD'"), None);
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
        ("!request.path.endsWith('/')", "/t/a", "/t/a/"),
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

#[test]
fn reading_the_request_counts_towards_the_cost() {
    let text = "request.path.startsWith('/t/') && request.query.v == '1'";
    let condition = compile(text).unwrap();
    let caller = Caller {
        names: &[],
        groups: Vec::new(),
    };
    let failure_among_matches = |query_bytes: usize| {
        let target = format!(
            "/t/%{}41/x?v=1&{}",
            "25".repeat(20),
            "a".repeat(query_bytes)
        );
        let (target, headers) = (
            Target::new("GET", target.as_bytes()),
            RoutingHeaders::default(),
        );
        let (matches, mut evaluator) = (
            table(&[PATH]).matches(&target).unwrap(),
            Evaluator::new(false),
        );
        (matches.iter()).find_map(|found| {
            evaluator
                .evaluate(&condition, &target, &headers, found, &caller)
                .failure
        })
    };
    assert_eq!(failure_among_matches(4000), None);
    assert_eq!(failure_among_matches(60_000), Some(Failure::TooCostly));
}

#[test]
fn a_method_from_the_query_is_not_logged() {
    let target = Target::new("GET", b"/t/a?_method=s3cret");
    let logged = evaluate("request.method == 'GET'", &target, false).values;
    assert_eq!(logged, "request.method = (hidden)");
}

#[test]
fn headers_are_shown_only_to_one_who_asks_for_an_explanation() {
    let text = "claims.level == 2 && request.headers['x-key'] + 1 == 2";
    let [logged, explained] =
        [false, true].map(|on| evaluate(text, &Target::new("GET", b"/t/a"), on));
    assert_eq!(
        logged.values,
        "claims.level = 2, request.headers.x-key = (hidden)"
    );
    assert_eq!(logged.failure, Some(Failure::Error(None)));
    assert_eq!(
        explained.values,
        r#"claims.level = 2, request.headers.x-key = "s3cret""#
    );
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..Config::default() })]

    /// A panic of the parser would show as `Unsupported`, which otherwise takes a `{`.
    #[test]
    fn no_text_panics_the_parser(words in prop::collection::vec(prop::sample::select(vec![
        "claims.a", "1", "'é'", "'\\", "\"", "(", ")", "[", "]", ".", "?", ":", ",", "!", "-", "in",
        "has(", ".all(", "x", "0x", "1e999", "b'\\xff'", "99999999999999999999", " ", "\n", "`", "é",
    ]), 0..8)) {
        prop_assert_ne!(compile(&words.concat()).err(), Some(ConditionError::Unsupported));
    }
}
