//! `atgate routes`: writes a `routes:` block from an OpenAPI description.
//!
//! Whatever cannot be expressed is closed and named, never left open.

mod document;
mod operations;
mod security;
mod table;
mod template;

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::failure::Failure;
use crate::terminal;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A Swagger 2 or OpenAPI 3 description, in JSON or YAML
    #[arg(long, value_name = "FILE")]
    openapi: PathBuf,
    /// The prefix of every path as atgate sees it, in place of the description's; / for none
    #[arg(long, value_name = "PATH")]
    base_path: Option<String>,
    /// A security scheme that stands for atgate's access tokens; repeat it for more [default: every
    /// oauth2, openIdConnect and bearer scheme]
    #[arg(long, value_name = "NAME")]
    scheme: Vec<String>,
    /// Print the block under `config:`, as a values file for the Helm chart
    #[arg(long)]
    helm_values: bool,
}

/// For each thing that could not be expressed, the operations that it concerns.
#[derive(Default)]
struct Notes(BTreeMap<String, Vec<String>>);

impl Notes {
    fn add(&mut self, what: impl Into<String>, operation: &str) {
        let operations = self.0.entry(what.into()).or_default();
        if !operations.iter().any(|known| known == operation) {
            operations.push(operation.to_owned());
        }
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let text = atgate_settings::read_text(&args.openapi).map_err(Failure::usage)?;
    let unusable = |error| Failure::Usage(format!("{}: {error}", args.openapi.display()));
    let mut notes = Notes::default();
    let description = document::Description::parse(&text).map_err(unusable)?;
    let routes = description.routes(args.base_path.as_deref(), &args.scheme, &mut notes);
    let routes = routes.and_then(|routes| table::ordered(routes, &mut notes));
    let block = table::to_yaml(&routes.map_err(unusable)?);
    terminal::print(&match args.helm_values {
        true => format!("config:\n  {}", block.replace('\n', "\n  ")),
        false => block,
    })?;
    for (what, operations) in &notes.0 {
        let operations: Vec<_> = operations
            .iter()
            .map(|name| terminal::inert(name))
            .collect();
        let message = format!("{}:\n  {}", terminal::inert(what), operations.join("\n  "));
        terminal::note(terminal::CAUTION, "warning", &message);
    }
    Ok(())
}
