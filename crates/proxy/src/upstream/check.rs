//! Tries the upstream once, for `atgate check --online`.

use atgate_settings::Settings;

use super::{Link, Upstream};
use crate::message::Kind;

/// Connects to the upstream as a request would, with every handshake, and sends no request.
/// Either result is a phrase for the operator.
pub async fn check_upstream(settings: &Settings) -> Result<String, String> {
    let place = settings.upstream.as_ref().ok_or("no upstream is set")?;
    let upstream =
        Upstream::new(place, &settings.upstream_tls).map_err(|cause| cause.to_string())?;
    let link = upstream
        .connect(Kind::Plain, settings.timeouts.connect)
        .await;
    Ok(
        match (
            link.map_err(|failure| failure.cause.into_owned())?,
            &upstream.trust,
        ) {
            (_, Some(trust)) => format!("its certificate is valid for {}", trust.server_name),
            (Link::Http2(_), None) => "it takes connections and speaks HTTP/2".into(),
            (Link::Http1(_), None) => "it takes connections".into(),
        },
    )
}
