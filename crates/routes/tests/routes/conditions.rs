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

pub(crate) fn evaluate(text: &str, target: &Target<'_>, explains: bool) -> Evaluation {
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

pub(crate) fn failure(text: &str, target: &str) -> Option<Failure> {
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
        "request.query.next == '/?f[x]=1'",
        "request.query.q == 'a b' && int(request.query['n']) == 1",
        "cidr('10.0.0.0/8').containsIP(request.client_address)",
        "!cidr('fd00::/8').containsIP(request.client_address)",
        r"claims.tenant.matches('^[\\w-]+$') && !matches('٣', '\\d')",
        r"params.tenant.matches('^\\p{L}{1,64}$')",
        "type(claims.level) == int // a comment",
    ] {
        assert_eq!(
            failure(text, "/t/a/x?q=a+b&n=1&next=/%3Ff%5Bx%5D%3D1"),
            None,
            "{text}"
        );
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
        format!(
            "{}request.path{}",
            "(".repeat(13),
            " == 'a' ? request.path : '')".repeat(13)
        ),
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
        vec!["(params.tenant == 'A' || true)"; 30].join(" && "),
        vec!["(params.tenant == 'A' || true)"; 70].join(" && "),
        format!("size(['ab']{}) == 1", ".map(x, x+x+x+x)".repeat(20)),
        format!("size([[1]]{}) == 1", ".map(x, [x,x,x,x])".repeat(20)),
    ] {
        assert_eq!(failure(&text, "/t/a"), Some(Failure::TooCostly), "{text}");
    }
}

#[test]
fn each_piece_of_a_split_counts_towards_the_cost() {
    let text = "claims.groups.all(g, size(request.path.split('/')) > 0)";
    let of = |segments| failure(text, &format!("/t{}", "/a".repeat(segments)));
    assert_eq!(of(10), None);
    assert_eq!(of(200), Some(Failure::TooCostly));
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
