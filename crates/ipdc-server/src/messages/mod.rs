//! The cache of current messages, and its sync with the store.

pub(crate) mod cache;
pub(crate) mod clock_steps;
pub(crate) mod follower;
