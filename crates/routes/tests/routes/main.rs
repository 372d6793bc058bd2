//! Route matching, through the crate's public interface.

#![cfg(test)]

mod cases;
#[cfg(feature = "conditions")]
mod condition_readings;
#[cfg(feature = "conditions")]
mod conditions;
mod cost;
mod headers;
mod model;
mod patterns;
mod properties;

use atgate_routes::{PathError, Pattern, Selector, Table, Target};

/// Reads routes written as `[METHOD,…] [@host,…] /pattern`.
fn table<S: AsRef<str>>(routes: &[S]) -> Table {
    let selector = |route: &S| {
        let route = route.as_ref();
        let (lists, path) = route.split_at(route.find('/').unwrap());
        let mut selector = Selector::from(Pattern::parse(path).unwrap());
        for word in lists.split_whitespace() {
            match word.strip_prefix('@') {
                Some(hosts) => selector.hosts = hosts.split(',').map(Into::into).collect(),
                None => selector.methods = word.split(',').map(Into::into).collect(),
            }
        }
        selector
    };
    Table::new(routes.iter().map(selector).collect())
}

fn get(target: &str) -> Target<'_> {
    Target::new("GET", target.as_bytes())
}

/// The matches as text: `2(a,b) -` is route 2 with two parameters, and then no route.
fn matched(table: &Table, request: &Target<'_>) -> Result<String, PathError> {
    let describe = |found: &atgate_routes::Match<'_>| {
        let route = found.route().map_or("-".into(), |index| index.to_string());
        let values = (0..).map_while(|index| found.parameter(index));
        let values: Vec<_> = values.map(String::from_utf8_lossy).collect();
        match values.len() {
            0 => route,
            _ => format!("{route}({})", values.join(",")),
        }
    };
    let all: Vec<_> = table.matches(request)?.iter().map(describe).collect();
    Ok(all.join(" "))
}
