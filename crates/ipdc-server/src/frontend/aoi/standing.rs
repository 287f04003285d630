//! Whether an application is served, in the words of AOI.

use ipdc_push::aoi::Reply;

use crate::store::Store;
use crate::store::applications::{Application, Standing};

/// An application that clients may deal with.
pub(super) async fn in_service(store: &Store, id: &str) -> Result<Application, Reply> {
    match store.application(id).await? {
        Some(found) if found.standing == Standing::Blocked => Err(blocked()),
        Some(found) if found.standing != Standing::Removed => Ok(found),
        _ => Err(unknown()),
    }
}

pub(super) fn unknown() -> Reply {
    Reply::new(401, "ApplicationID: is not registered")
}

pub(super) fn blocked() -> Reply {
    Reply::new(403, "the application is on the block list")
}
