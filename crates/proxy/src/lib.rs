//! atgate's listeners, forwarding, admin port and process lifecycle.
//!
//! Each connection belongs to one worker thread. The worker asks the gate about every request, then
//! relays it or writes the gate's response.
//!
//! ```no_run
//! # fn example(settings: atgate_settings::Settings) -> Result<(), atgate_proxy::RunError> {
//! let proxy = atgate_proxy::start(settings)?;
//! println!("listening on {}", proxy.listen());
//! proxy.stop();
//! # Ok(())
//! # }
//! ```

mod client;
mod error;
mod message;
mod observe;
mod relay;
mod server;
mod snapshot;
mod tls;
mod transport;
mod upstream;
mod worker;

pub use error::RunError;
#[doc(hidden)]
pub use observe::spans::{Collector, CollectorError};
pub use server::{Running, run, start};
pub use snapshot::check_files;
pub use upstream::check_upstream;
