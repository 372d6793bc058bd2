//! `atgate check`: validates the settings and prints them with every default filled in.

use atgate_gate::{Gate, Probe};
use atgate_proxy::Collector;
use atgate_settings::{OtherAudiences, Settings, Source};
use serde_json::Value;

use crate::failure::Failure;
use crate::remedy::remedy;
use crate::source_args::SourceArgs;
use crate::terminal::{self, BAD, CAUTION, GOOD};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also try the issuers, the upstream, the store and the collector of spans
    #[arg(long)]
    online: bool,
    #[command(flatten)]
    source: SourceArgs,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let settings = Source::from(args.source)
        .load_and_find_files()
        .map_err(Failure::usage)?;
    let gate = Gate::new(settings.clone()).map_err(Failure::usage)?;
    atgate_proxy::check_files(&settings).map_err(Failure::usage)?;
    terminal::print(&terminal::json(&effective(settings.clone())?))?;
    let collector = Collector::from_environment();
    let of_spans = match &collector {
        Ok(found) => found.as_ref().and_then(Collector::warning).map(Into::into),
        Err(cause) => Some(format!("spans are off: {cause}")),
    };
    let warnings = settings.warnings().into_iter().chain(gate.warnings());
    for warning in warnings.chain(of_spans) {
        terminal::note(CAUTION, "warning", &warning);
    }
    if args.online {
        super::block_on(try_online(&gate, &settings, collector.ok().flatten()))
    } else {
        Ok(())
    }
}

/// The settings as JSON that loads again.
fn effective(mut settings: Settings) -> Result<Value, Failure> {
    for issuer in &mut settings.issuers {
        let profile = atgate_oauth::Profile::named(issuer.profile.name(), &[]);
        let allowed = profile.is_some_and(|profile| profile.other_audiences);
        issuer.other_audiences.get_or_insert(if allowed {
            OtherAudiences::Allow
        } else {
            OtherAudiences::Reject
        });
    }
    let mut json = serde_json::to_value(settings).map_err(Failure::runtime)?;
    for section in ["issuers", "routes"] {
        json.get_mut(section).into_iter().for_each(drop_unset);
    }
    Ok(json)
}

/// In memory an empty list is no condition; in a file it would be an error.
fn drop_unset(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_unset),
        Value::Object(members) => members.retain(|name, member| {
            // An empty claim mapping does say something: look nowhere.
            if let ("claims", Value::Object(claims)) = (name.as_str(), &mut *member) {
                claims.retain(|_, places| !places.is_null());
                return !claims.is_empty();
            }
            drop_unset(member);
            !member.is_null() && member.as_array().is_none_or(|items| !items.is_empty())
        }),
        _ => {}
    }
}

async fn try_online(
    gate: &Gate,
    settings: &Settings,
    collector: Option<Collector>,
) -> Result<(), Failure> {
    let upstream = async {
        let name = format!("upstream {}", settings.upstream.as_ref()?);
        Some(Probe {
            name,
            result: atgate_proxy::check_upstream(settings).await,
        })
    };
    let collector = async {
        let collector = collector?;
        let result = collector.export(Vec::new()).await;
        Some(Probe {
            name: format!("collector {}", collector.origin()),
            result: result.map(|()| "it takes spans".into()),
        })
    };
    let (probes, upstream, collector) = tokio::join!(gate.check_online(), upstream, collector);
    let store_works = (probes.iter()).any(|it| it.name.starts_with("store ") && it.result.is_ok());
    if store_works && let Some(warning) = gate.store_warning().await {
        terminal::note(CAUTION, "warning", &terminal::inert(&warning));
    }
    let mut outcome = Ok(());
    for Probe { name, result } in probes.into_iter().chain(upstream).chain(collector) {
        match result {
            Ok(found) => terminal::note(GOOD, "ok", &format!("{name}: {found}")),
            Err(cause) => {
                let fix = remedy(&cause)
                    .map(|fix| format!("\n  fix: {fix}"))
                    .unwrap_or_default();
                terminal::note(
                    BAD,
                    "failed",
                    &format!("{name}: {}{fix}", terminal::inert(&cause)),
                );
                outcome = Err(Failure::Shown);
            }
        }
    }
    outcome
}
