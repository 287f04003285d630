//! The documents and queries of the interaction network (6.2.3).

mod list;
mod query;
mod registration;

pub use list::{ListContent, Listed, MessageList};
pub use query::{Query, QueryKind};
pub use registration::{
    DeliveryMode, Registration, RegistrationId, RegistrationRequest, RegistrationResponse,
};
