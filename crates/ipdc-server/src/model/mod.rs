//! IDs, settings, errors and the clock: what every layer speaks of.

pub(crate) mod ack_cursor;
pub(crate) mod approval;
pub(crate) mod clock;
pub(crate) mod content;
pub(crate) mod delivery;
pub(crate) mod device;
pub(crate) mod error;
pub(crate) mod http;
pub(crate) mod ids;
pub(crate) mod lane;
pub(crate) mod metrics;
pub(crate) mod monitoring;
pub(crate) mod new_message;
pub(crate) mod notice;
pub(crate) mod payload;
pub(crate) mod plan_view;
pub(crate) mod reach;
pub(crate) mod recipient;
pub(crate) mod settings;
pub(crate) mod signing;
pub(crate) mod standing;
pub(crate) mod synopsis;
pub(crate) mod template;
pub(crate) mod views;

/// No lock here guards an invariant that a panic could leave half kept.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
