//! Loss experiments: the real headend, a model of the radio link, and many real receivers.
//!
//! A [`Scenario`] says what is sent, over what link, to whom. [`simulate`] runs it on virtual time,
//! where a seed gives the same [`Outcome`] on every run; [`run_live`] runs it on loopback sockets.
//!
//! ```
//! use ipdc_rig::{Expectation, Scenario};
//!
//! let mut scenario = Scenario::default();
//! scenario.audience.receivers = 20;
//! scenario.link.loss = 0.2;
//!
//! let outcome = ipdc_rig::simulate(&scenario, |_progress| {})?;
//! assert!("delivery >= 100%".parse::<Expectation>()?.is_met_by(&outcome));
//! assert_eq!(outcome.faults.total(), 0);
//! # Ok::<(), ipdc_rig::Error>(())
//! ```
//!
//! To test a receiver of your own under the same loss, put its packets through a [`Channel`].

mod expectation;
mod handset;
mod link;
mod live;
mod map;
mod outcome;
mod programme;
mod radio;
mod report;
mod scenario;
mod simulation;

pub use expectation::Expectation;
pub use ipdc_headend::config::{Config as HeadendConfig, Fec};
pub use ipdc_headend::{FormatError, Limits, NotificationType, Timestamp};
pub use ipdc_net::Error as NetworkError;
pub use link::{Channel, Link, TimeSlice};
pub use live::run_live;
pub use map::Spot;
pub use outcome::{Faults, MemorySample, Outcome, Slicing, TimeToActive};
pub use report::Report;
pub use scenario::{Audience, Hopping, Scenario, Traffic};
pub use simulation::simulate;

/// Why a scenario could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong, or the headend has refused a message.
    #[error(transparent)]
    Invalid(#[from] ipdc_wire::FormatError),
    /// A socket failed.
    #[error(transparent)]
    Network(#[from] ipdc_net::Error),
}
