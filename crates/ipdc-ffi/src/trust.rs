//! Signatures.

use std::ffi::c_char;

use crate::border::{Status, text};
use crate::config::{Config, change};
use crate::receiver::Receiver;
use crate::values::Time;

/// Trusts the public key in this PEM file, and the working keys that it certifies. With any key, a receiver takes
/// only what is signed and is no recording. Check the status: a library that was built without signatures fails here.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_config_trust(
    config: Option<&mut Config>,
    pem: *const u8,
    length: usize,
) -> Status {
    #[cfg(feature = "signatures")]
    return change(config, |config| {
        // SAFETY: the header asks for valid bytes.
        let file = unsafe { crate::border::slice("pem", pem, length) }?;
        Ok(config.trust(ipdc_receiver::signature::PublicKey::from_pem(file)?))
    });
    #[cfg(not(feature = "signatures"))]
    return refuse(config, (pem, length));
}

/// A trusting receiver refuses what its own clock says was void more than this many seconds ago. Default: a day.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_set_max_age(config: Option<&mut Config>, seconds: u64) -> Status {
    #[cfg(feature = "signatures")]
    return change(config, |config| Ok(config.max_age(std::time::Duration::from_secs(seconds))));
    #[cfg(not(feature = "signatures"))]
    return refuse(config, seconds);
}

#[cfg(not(feature = "signatures"))]
fn refuse<T>(config: Option<&mut Config>, _argument: T) -> Status {
    let cause = "this library was built without the feature signatures";
    change(config, |_| Err(crate::border::Failure(Status::BadArgument, cause.to_owned())))
}

/// Takes the header Ipdc-Time of a server's answer, by which a trusting receiver learns that server's time.
/// Call it as the answer comes, and before ipdc_receiver_push_message().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_set_signed_time(
    receiver: Option<&mut Receiver>,
    now: Time,
    value: *const c_char,
) -> Status {
    Receiver::call(receiver, |core| {
        // SAFETY: the header asks for a valid string.
        core.handle_signed_time(now, unsafe { text("value", value) }?);
        Ok(())
    })
}
