//! The Push Access Protocol, 1.0 and 2.x, from the gateway's side.

mod reply;
mod request;

pub use reply::{Reply, Report};
pub use request::{Operation, Replacement, Request, Submission};

/// The version that a request was in, and so that of its answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Version {
    /// 1.0.
    One,
    /// 2.0 or later, answered as 2.0.
    Two,
}

/// A status code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Code(pub u16);

#[expect(missing_docs, reason = "each name is its meaning in PAP")]
impl Code {
    pub const OK: Self = Self(1000);
    pub const ACCEPTED: Self = Self(1001);
    pub const BAD_REQUEST: Self = Self(2000);
    pub const FORBIDDEN: Self = Self(2001);
    pub const ADDRESS_ERROR: Self = Self(2002);
    pub const ADDRESS_NOT_FOUND: Self = Self(2003);
    pub const PUSH_ID_NOT_FOUND: Self = Self(2004);
    pub const DUPLICATE_PUSH_ID: Self = Self(2007);
    pub const CANCELLATION_NOT_POSSIBLE: Self = Self(2008);
    pub const INTERNAL_ERROR: Self = Self(3000);
    pub const VERSION_NOT_SUPPORTED: Self = Self(3002);
    pub const NOT_POSSIBLE: Self = Self(3003);
    pub const CAPABILITY_MATCHING_NOT_SUPPORTED: Self = Self(3004);
    pub const TRANSFORMATION_FAILURE: Self = Self(3006);
    pub const DELIVERY_METHOD_NOT_POSSIBLE: Self = Self(3007);
    pub const CAPABILITIES_NOT_AVAILABLE: Self = Self(3008);
    pub const NETWORK_NOT_AVAILABLE: Self = Self(3009);
    pub const BEARER_NOT_AVAILABLE: Self = Self(3010);
    pub const SERVICE_FAILURE: Self = Self(4000);
    pub const SERVICE_UNAVAILABLE: Self = Self(4001);
}

/// A code, and the words that go with it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Status(pub Code, pub String);

impl Code {
    /// With a description.
    pub fn because(self, cause: impl ToString) -> Status {
        Status(self, cause.to_string())
    }
}

impl From<ipdc_wire::FormatError> for Status {
    fn from(error: ipdc_wire::FormatError) -> Self {
        Code::BAD_REQUEST.because(error)
    }
}

enumeration! {
    /// `priority`, from the least.
    Priority { Low = "low", Medium = "medium", High = "high", }
}

enumeration! {
    /// `delivery-method`.
    Method {
        NotSpecified = "notspecified",
        Unconfirmed = "unconfirmed",
        OneShot = "oneshot",
        PreferConfirmed = "preferconfirmed",
        Confirmed = "confirmed",
        ConfirmedWithResponse = "confirmed-with-response",
    }
}

enumeration! {
    /// `message-state`. Of a user's several terminals, the least stands for all.
    State {
        Pending = "pending",
        Delivered = "delivered",
        Aborted = "aborted",
        Cancelled = "cancelled",
        Undeliverable = "undeliverable",
        Timeout = "timeout",
        Expired = "expired",
        Unknown = "unknown",
    }
}
