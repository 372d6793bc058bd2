//! Orders the routes so that the first match is never laxer than the description, and writes them.

use std::collections::BTreeMap;

use atgate_routes::Pattern;
use atgate_routes::condition::Condition;
use serde_json::Value;

use super::Notes;
use super::document::Unusable;
use super::operations::{Operations, Rules};
use super::security::Access;
use super::template::{self, Affixes, Segment, Template};
use crate::terminal;

/// About what fits in a settings file. Finding overlaps takes the square of this.
pub(super) const MAX_ROUTES: usize = 20_000;

#[derive(Clone)]
pub(super) struct Route {
    method: String,
    segments: Vec<Segment>,
    operations: Operations,
}

impl Route {
    pub(super) fn new(name: &str, method: &str, template: Template, access: &Access) -> Self {
        Self {
            method: method.to_owned(),
            segments: template.segments,
            operations: Operations::one(name, template.affixes, access.clone()),
        }
    }

    /// The method and the literal segments, which are all that a match looks at.
    fn shape(&self) -> (String, Vec<Option<String>>) {
        let literal = |segment: &Segment| match segment {
            Segment::Literal(text) => Some(text.clone()),
            Segment::Parameter(_) => None,
        };
        (
            self.method.clone(),
            self.segments.iter().map(literal).collect(),
        )
    }

    /// A route that takes a part of another's requests has the lower rank.
    fn rank(&self) -> (usize, bool) {
        let parameters = self
            .segments
            .iter()
            .filter(|s| matches!(s, Segment::Parameter(_)));
        (parameters.count(), self.method != "HEAD")
    }

    /// The route for requests that a server could give to either operation.
    fn overlap(&self, other: &Self) -> Option<Self> {
        let method = match (self.method.as_str(), other.method.as_str()) {
            _ if self.segments.len() != other.segments.len() => return None,
            ("GET", "HEAD") | ("HEAD", "GET") => "HEAD",
            (ours, theirs) => (ours == theirs).then_some(ours)?,
        };
        let pairs = self.segments.iter().zip(&other.segments);
        let segments = pairs.map(|pair| match pair {
            (Segment::Literal(a), Segment::Literal(b)) => (a == b).then_some(pair.0),
            (literal @ Segment::Literal(text), _) | (_, literal @ Segment::Literal(text)) => {
                (!text.is_empty()).then_some(literal)
            }
            (parameter, _) => Some(parameter),
        });
        let segments: Vec<_> = segments
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .cloned()
            .collect();
        let mut operations = self.operations.within(&segments);
        operations.absorb(&other.operations.within(&segments));
        (!operations.is_empty()).then(|| Self {
            method: method.to_owned(),
            segments,
            operations,
        })
    }

    fn rules(&self) -> Rules {
        self.operations.rules(&self.segments)
    }

    fn loads(&self) -> bool {
        let rules = self.rules();
        let conditions = rules.iter().filter(|(name, _)| *name == "conditions");
        let mut texts = conditions
            .filter_map(|(_, list)| list.as_array())
            .flatten()
            .filter_map(Value::as_str);
        Pattern::parse(&template::pattern(&self.segments))
            .is_ok_and(|pattern| texts.all(|text| Condition::compile(text, &pattern).is_ok()))
    }
}

/// Literal paths come first. Where OpenAPI leaves it to the server which of two operations gets a
/// request, that request has to satisfy both.
pub(super) fn ordered(listed: Vec<Route>, notes: &mut Notes) -> Result<Vec<Route>, Unusable> {
    let (mut routes, mut places) = (Vec::<Route>::new(), BTreeMap::new());
    for route in listed {
        let place = *places.entry(route.shape()).or_insert(routes.len());
        match routes.get_mut(place) {
            Some(known) => known.operations.absorb(&route.operations),
            None => routes.push(route),
        }
    }
    // In OpenAPI the more literal path wins, but one with affixes takes only some of its route's requests.
    let wins: Vec<_> = (routes.iter().map(|it| !it.operations.have_affixes())).collect();
    // Overlaps join the list, and so are compared with the rest in their turn.
    let mut next = 0;
    while let Some(route) = routes.get(next).cloned() {
        for earlier in 0..next {
            let Some((other, both)) = routes
                .get(earlier)
                .and_then(|o| Some((o, o.overlap(&route)?)))
            else {
                continue;
            };
            let shape = both.shape();
            let is_settled = match places.get(&shape) {
                Some(place) => wins.get(*place) == Some(&true),
                None => other.operations.ask_the_same_as(&route.operations),
            };
            if is_settled {
                continue;
            }
            let place = *places.entry(shape).or_insert(routes.len());
            match routes.get_mut(place) {
                Some(known) => known.operations.absorb(&both.operations),
                None => routes.push(both),
            }
        }
        if routes.len() > MAX_ROUTES {
            return Err(Unusable::TooLarge);
        }
        next += 1;
    }
    for route in &mut routes {
        if !route.loads() {
            let (what, names) = (
                "denied, because its rule does not fit in a condition",
                route.operations.names(),
            );
            notes.add(what, &names);
            route.operations = Operations::one(&names, Affixes::new(), Access::Denied);
        } else if route.operations.must_all_be_satisfied() {
            let what =
                "where one route has to serve several operations, a request must satisfy them all";
            notes.add(what, &route.operations.names());
        }
    }
    routes.sort_by_key(Route::rank);
    Ok(routes)
}

/// One line for each route, or for neighbours that differ only in their methods.
pub(super) fn to_yaml(routes: &[Route]) -> String {
    let path = |route: &Route| template::pattern(&route.segments);
    let mut text = String::from("routes:\n");
    for group in routes.chunk_by(|a, b| path(a) == path(b) && a.rules() == b.rules()) {
        let Some(first) = group.first() else { continue };
        let methods: Vec<_> = group.iter().map(|route| route.method.as_str()).collect();
        let (path, methods) = (flow(&path(first).into()), methods.join(", "));
        text += &format!("  - {{ path: {path}, methods: [{methods}]");
        for (name, value) in first.rules() {
            text += &format!(", {name}: {}", flow(&value));
        }
        text += " }\n";
    }
    text + "  - { path: \"/**\", deny: true }"
}

/// JSON is YAML. A settings file would fill `${NAME}` from the environment.
fn flow(value: &Value) -> String {
    match value {
        Value::Array(items) => format!(
            "[{}]",
            items.iter().map(flow).collect::<Vec<_>>().join(", ")
        ),
        other => terminal::inert(&other.to_string()).replace("${", "$${"),
    }
}
