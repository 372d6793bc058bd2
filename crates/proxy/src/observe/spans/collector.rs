//! The collector that the standard variables name, and one export to it by OTLP over HTTP.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;
use std::{env, io};

use atgate_gate::client::{Authorities, HttpClient, TransportError};
use bytes::Bytes;
use flate2::Compression;
use flate2::bufread::GzEncoder;
use http::header::{CONTENT_ENCODING, HeaderValue};
use opentelemetry::{Key, KeyValue};
use opentelemetry_http::HttpError;
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{SpanData, SpanExporter as _};
use parking_lot::Mutex;

/// How long a batch waits to fill, unless `OTEL_BSP_SCHEDULE_DELAY` says.
const BATCH_DELAY: Duration = Duration::from_secs(1);

/// For a batch with its retries, unless `OTEL_EXPORTER_OTLP_TIMEOUT` says.
const EXPORT_TIMEOUT: Duration = Duration::from_secs(10);

/// A collector's response is a few bytes of protobuf.
const MAX_RESPONSE_BYTES: usize = 64 * 1024;

/// The port that collectors keep for OTLP over gRPC. The one for HTTP is the next.
const GRPC_PORT: u16 = 4317;

/// Where spans go.
///
/// It is public for atgate's own commands, and is no part of the stable interface.
pub struct Collector {
    url: reqwest::Url,
    exporter: SpanExporter,
    cause: Cause,
}

/// Why the last try failed. The library's own error says only "network error".
type Cause = Arc<Mutex<Option<String>>>;

/// Why the environment's collector cannot be used. It quotes no value, since those hold secrets.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it is")]
pub enum CollectorError {
    #[error("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf")]
    Protocol,
    #[error("OTEL_EXPORTER_OTLP_ENDPOINT must be an http or https URL")]
    Endpoint,
    #[error("OTEL_EXPORTER_OTLP_CERTIFICATE must name a file of PEM certificates")]
    Certificate,
    #[error(transparent)]
    System(#[from] io::Error),
}

impl Collector {
    /// `None` if the environment names no collector, or turns traces off. Nothing is sent.
    pub fn from_environment() -> Result<Option<Self>, CollectorError> {
        let is = |name, value| variable(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
        let is_off = is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none");
        let endpoint = exporter_variable("ENDPOINT").filter(|_| !is_off);
        endpoint.map(|endpoint| Self::new(&endpoint)).transpose()
    }

    /// The library reads the endpoint, the headers and the resource from the environment itself.
    fn new(endpoint: &str) -> Result<Self, CollectorError> {
        if exporter_variable("PROTOCOL").is_some_and(|protocol| protocol != "http/protobuf") {
            return Err(CollectorError::Protocol);
        }
        let url = reqwest::Url::parse(endpoint).map_err(|_| CollectorError::Endpoint)?;
        let secure = match url.scheme() {
            "https" => true,
            "http" => false,
            _ => return Err(CollectorError::Endpoint),
        };
        let authorities = exporter_variable("CERTIFICATE").map(|path| {
            let text = atgate_settings::read_text(path.as_ref()).ok();
            let authorities = text.and_then(|text| Authorities::from_pem(&text).ok());
            authorities.ok_or(CollectorError::Certificate)
        });
        let client = HttpClient::new(authorities.transpose()?);
        let client = client.pool(secure);
        let transport = Transport {
            client: client.map_err(|_| CollectorError::Certificate)?.clone(),
            timeout: milliseconds(exporter_variable("TIMEOUT")).unwrap_or(EXPORT_TIMEOUT),
            compresses: exporter_variable("COMPRESSION").is_some_and(|it| it == "gzip"),
            cause: Cause::default(),
        };
        let cause = Arc::clone(&transport.cause);
        let builder = SpanExporter::builder()
            .with_http()
            .with_protocol(Protocol::HttpBinary)
            .with_timeout(transport.timeout)
            .with_http_client(transport);
        let mut exporter = builder.build().map_err(|_| CollectorError::Endpoint)?;

        let name = Resource::builder().build().get(&Key::new("service.name"));
        let name = name.filter(|name| !name.as_str().starts_with("unknown_service"));
        let name = KeyValue::new("service.name", name.unwrap_or("atgate".into()));
        exporter.set_resource(&Resource::builder().with_attribute(name).build());
        Ok(Self {
            url,
            exporter,
            cause,
        })
    }

    /// Its scheme, host and port. The rest of its URL may hold a secret.
    pub fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    /// A variable that will not do what it was set for. The library passes over these in silence.
    pub fn warning(&self) -> Option<&'static str> {
        let sampler = variable("OTEL_TRACES_SAMPLER").unwrap_or_else(|| "always_on".into());
        let is_ratio = |text: String| text.parse().is_ok_and(|it| (0.0..=1.0).contains(&it));
        let has_ratio = variable("OTEL_TRACES_SAMPLER_ARG").map(is_ratio);
        match (sampler.trim_start_matches("parentbased_"), has_ratio) {
            ("traceidratio", Some(false)) => {
                Some("OTEL_TRACES_SAMPLER_ARG must be a number from 0 to 1, such as 0.1")
            }
            ("always_on", Some(_)) => Some(
                "OTEL_TRACES_SAMPLER_ARG does nothing without \
                 OTEL_TRACES_SAMPLER=parentbased_traceidratio",
            ),
            ("always_on" | "always_off" | "traceidratio", _) => {
                (self.url.port() == Some(GRPC_PORT)).then_some(
                    "OTEL_EXPORTER_OTLP_ENDPOINT names port 4317, which is usually for gRPC; \
                     atgate sends OTLP over HTTP, usually to 4318",
                )
            }
            _ => Some("OTEL_TRACES_SAMPLER is not supported, so parentbased_always_on is used"),
        }
    }

    /// Sends a batch, which may be empty. The error names the cause, and holds no secret.
    pub async fn export(&self, batch: Vec<SpanData>) -> Result<(), String> {
        let result = self.exporter.export(batch).await;
        let cause = self.cause.lock().take();
        result.map_err(|error| cause.unwrap_or_else(|| error.to_string()))
    }
}

pub(super) fn batch_delay() -> Duration {
    milliseconds(variable("OTEL_BSP_SCHEDULE_DELAY")).unwrap_or(BATCH_DELAY)
}

/// An empty variable counts as one that is not set.
fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

fn exporter_variable(suffix: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{suffix}")))
}

fn milliseconds(text: Option<String>) -> Option<Duration> {
    let count: u32 = text?.trim().parse().ok()?;
    Some(Duration::from_millis(count.into()))
}

#[derive(Debug)]
struct Transport {
    client: reqwest::Client,
    timeout: Duration,
    /// The library's own gzip would add a second implementation of it to the binary.
    compresses: bool,
    cause: Cause,
}

impl Transport {
    async fn send(&self, request: http::Request<Bytes>) -> reqwest::Result<http::Response<Bytes>> {
        let mut request = reqwest::Request::try_from(request)?;
        *request.timeout_mut() = Some(self.timeout);
        let mut incoming = self.client.execute(request).await?;
        let mut body = Vec::new();
        while body.len() < MAX_RESPONSE_BYTES
            && let Some(chunk) = incoming.chunk().await?
        {
            body.extend_from_slice(&chunk);
        }
        let mut response = http::Response::new(Bytes::from(body));
        *response.status_mut() = incoming.status();
        *response.headers_mut() = std::mem::take(incoming.headers_mut());
        Ok(response)
    }
}

#[async_trait::async_trait]
impl opentelemetry_http::HttpClient for Transport {
    async fn send_bytes(
        &self,
        mut request: http::Request<Bytes>,
    ) -> Result<http::Response<Bytes>, HttpError> {
        if self.compresses {
            let mut packed = Vec::new();
            GzEncoder::new(&request.body()[..], Compression::fast()).read_to_end(&mut packed)?;
            *request.body_mut() = packed.into();
            let gzip = HeaderValue::from_static("gzip");
            request.headers_mut().insert(CONTENT_ENCODING, gzip);
        }
        let result = self.send(request).await.map_err(TransportError::from);
        *self.cause.lock() = match &result {
            Ok(response) if response.status().is_success() => None,
            Ok(response) => Some(format!("its status is {}", response.status())),
            Err(cause) => Some(cause.to_string()),
        };
        Ok(result?)
    }
}
