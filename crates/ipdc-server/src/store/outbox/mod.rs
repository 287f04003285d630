//! The outbox's tables: pushes, their deliveries, and the receipts for short messages.

pub(crate) mod claims;
pub(crate) mod entries;
pub(crate) mod results;
pub(crate) mod unicast;
pub(crate) mod withdrawal;
