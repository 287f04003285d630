//! Settings.

use std::ffi::c_char;

use ipdc_receiver::bootstrap::ProviderId;
use ipdc_receiver::sdp::SessionDescription;
use ipdc_receiver::{Limits, NotificationType};
use ipdc_wire::ParseContext;

use crate::border::{Outcome, Status, given, guard, text};
use crate::values::Address;

/// What a receiver is to listen to.
#[derive(Debug)]
pub struct Config(pub(crate) ipdc_receiver::Config);

pub(crate) fn change(
    config: Option<&mut Config>,
    change: impl FnOnce(ipdc_receiver::Config) -> Outcome<ipdc_receiver::Config>,
) -> Status {
    guard(|| {
        let Config(config) = given("config", config)?;
        *config = change(config.clone())?;
        Ok(())
    })
}

/// The default: every type on the platform's default channel, found from 224.0.23.14:9214.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_new() -> Box<Config> {
    Config(ipdc_receiver::Config::new()).into()
}

/// Frees it. Receivers that were made with it go on.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_free(config: Option<Box<Config>>) {
    drop(config);
}

/// Uses another bootstrap group, such as `[ff05::12d]:9214`.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_set_bootstrap(
    config: Option<&mut Config>,
    address: Address,
) -> Status {
    change(config, |config| Ok(config.bootstrap([address.read("address")?])))
}

/// Sets the memory budget. Default: 128 MiB.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_set_memory(config: Option<&mut Config>, bytes: usize) -> Status {
    let mut limits = Limits::default();
    limits.memory = bytes;
    change(config, |config| Ok(config.limits(limits)))
}

/// Also follows this ESG provider's default channel.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_set_provider(config: Option<&mut Config>, provider: u16) -> Status {
    change(config, |config| Ok(config.provider(ProviderId(provider))))
}

/// Takes this notification type, and then only those that are subscribed to. Emergencies are type 3.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_subscribe(
    config: Option<&mut Config>,
    notification_type: u16,
) -> Status {
    change(config, |config| Ok(config.subscribe(NotificationType(notification_type))))
}

/// Also follows this service of the ESG.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_config_add_service(
    config: Option<&mut Config>,
    id: *const c_char,
) -> Status {
    // SAFETY: the header asks for a valid string.
    change(config, |config| Ok(config.service(unsafe { text("id", id) }?)))
}

/// Also follows the streams and sessions of this session description.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_config_add_sdp(
    config: Option<&mut Config>,
    sdp: *const c_char,
) -> Status {
    change(config, |config| {
        // SAFETY: the header asks for a valid string.
        let sdp = unsafe { text("sdp", sdp) }?;
        Ok(config.session(SessionDescription::parse(sdp.as_bytes(), &mut ParseContext::default())?))
    })
}

/// Has a large CAP alert become active on its brief, where that tells that the handset is in its area.
/// An event of the kind UPDATED then brings the whole alert.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_enable_early(config: Option<&mut Config>) -> Status {
    change(config, |config| Ok(config.early()))
}

/// Also takes drills. Show each as one: see ipdc_event_is_drill().
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_config_enable_drills(config: Option<&mut Config>) -> Status {
    change(config, |config| Ok(config.drills()))
}
