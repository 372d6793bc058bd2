//! Requests, responses and faults as the exchange sees them, whatever protocol carries them.

mod fault;
mod fields;
mod head;
mod outbound;
mod side;

pub(crate) use fault::{Failure, Fault};
pub(crate) use fields::{Fields, HopByHop, has_media_type, is_hop_by_hop, lists};
pub(crate) use head::{Author, Kind, RequestHead, ResponseHead, Shape, Version};
pub(crate) use outbound::Outbound;
pub(crate) use side::{Client, Delivery, Presence, Upstream};
