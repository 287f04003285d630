//! The DVB-H link layer.

#![cfg_attr(not(feature = "link"), expect(unused_variables, reason = "every call is refused"))]

use std::mem::MaybeUninit;

use crate::border::Status;
#[cfg(feature = "link")]
use crate::border::{given, slice};
use crate::receiver::Receiver;
use crate::values::Time;

/// Takes the next bytes of a DVB-H transport stream: packets of 188 or 204 bytes, in pieces of any length. It finds the
/// groups by itself. This and the next three calls fail in a library that was built without the feature link.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_push_transport_stream(
    receiver: Option<&mut Receiver>,
    now: Time,
    data: *const u8,
    length: usize,
) -> Status {
    #[cfg(feature = "link")]
    return Receiver::call(receiver, |core| {
        // SAFETY: the header asks for valid bytes.
        core.handle_transport_stream(now, unsafe { slice("data", data, length) }?);
        Ok(())
    });
    #[cfg(not(feature = "link"))]
    return refuse();
}

/// Takes a whole section with its CRC, from a tuner that filters PIDs by itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_push_section(
    receiver: Option<&mut Receiver>,
    now: Time,
    pid: u16,
    data: *const u8,
    length: usize,
) -> Status {
    #[cfg(feature = "link")]
    return Receiver::call(receiver, |core| {
        // SAFETY: the header asks for valid bytes.
        core.handle_section(now, ipdc_receiver::Pid(pid), unsafe { slice("data", data, length) }?);
        Ok(())
    });
    #[cfg(not(feature = "link"))]
    return refuse();
}

/// Gives the number of PIDs that it needs, and writes the first `capacity` of them. Ask again after each section or event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_pids(
    receiver: Option<&mut Receiver>,
    pids: *mut u16,
    capacity: usize,
    out: Option<&mut MaybeUninit<usize>>,
) -> Status {
    #[cfg(feature = "link")]
    return Receiver::ask(receiver, out, |core| {
        given("pids", (capacity == 0 || !pids.is_null()).then_some(()))?;
        let all = core.pids();
        for (index, pid) in all.iter().take(capacity).enumerate() {
            // SAFETY: it is not null, and the header asks for room for `capacity` of them.
            unsafe { pids.add(index).write(pid.0) };
        }
        Ok(all.len())
    });
    #[cfg(not(feature = "link"))]
    {
        out.map(|out| out.write(0));
        refuse()
    }
}

/// Gives the milliseconds until the next burst that it needs, or 0 if the radio has to stay on. The radio may sleep
/// if it can be receiving again by then. Ask after each push of packets or sections.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_sleep_time(
    receiver: Option<&mut Receiver>,
    now: Time,
    out: Option<&mut MaybeUninit<u32>>,
) -> Status {
    #[cfg(feature = "link")]
    return Receiver::ask(receiver, out, |core| {
        let now = ipdc_receiver::Timestamp::from_unix_millis(now.wall_ms);
        let millis = core.sleep_until().map_or(0, |time| time.since(now).as_millis());
        Ok(millis.try_into().unwrap_or(0))
    });
    #[cfg(not(feature = "link"))]
    {
        out.map(|out| out.write(0));
        refuse()
    }
}

#[cfg(not(feature = "link"))]
fn refuse() -> Status {
    crate::border::guard(|| {
        Err(crate::border::bad("link", "this library was built without that feature"))
    })
}
