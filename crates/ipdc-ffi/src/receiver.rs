//! The receiver's handle.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use ipdc_receiver::{Datagram, FilterMode, FilterRule, MediaType, MessageKey, Timestamp};

use crate::border::{Failure, Out, Outcome, Status, given, guard, slice, text};
use crate::config::Config;
use crate::event::Event;
use crate::values::{Address, Time};

/// A handset's notification framework.
#[derive(Debug)]
pub struct Receiver {
    core: ipdc_receiver::Receiver,
    /// Set during each call, so that it stays set if the call panics.
    is_broken: bool,
}

impl Receiver {
    pub(crate) fn make(
        out: Out<'_, Option<Box<Self>>>,
        core: impl FnOnce() -> Outcome<ipdc_receiver::Receiver>,
    ) -> Status {
        guard(|| {
            let out = given("out", out)?.write(None);
            *out = Some(Self { core: core()?, is_broken: false }.into());
            Ok(())
        })
    }

    pub(crate) fn call(
        receiver: Option<&mut Self>,
        work: impl FnOnce(&mut ipdc_receiver::Receiver) -> Outcome,
    ) -> Status {
        guard(|| {
            let receiver = given("receiver", receiver)?;
            if std::mem::replace(&mut receiver.is_broken, true) {
                return Err(Failure(
                    Status::Internal,
                    "receiver: an earlier fault has broken it".to_owned(),
                ));
            }
            let outcome = work(&mut receiver.core);
            receiver.is_broken = false;
            outcome
        })
    }

    /// A call with a result, which is its type's default if the call fails.
    pub(crate) fn ask<T: Default>(
        receiver: Option<&mut Self>,
        out: Out<'_, T>,
        work: impl FnOnce(&mut ipdc_receiver::Receiver) -> Outcome<T>,
    ) -> Status {
        let out = out.map(|out| out.write(T::default()));
        Self::call(receiver, |core| {
            let out = given("out", out)?;
            *out = work(core)?;
            Ok(())
        })
    }
}

pub(crate) fn settings(config: Option<&Config>) -> ipdc_receiver::Config {
    config.map_or_else(Default::default, |config| config.0.clone())
}

/// Makes a receiver that holds nothing. `config` may be NULL, for the default.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_new(
    config: Option<&Config>,
    now: Time,
    out: Option<&mut MaybeUninit<Option<Box<Receiver>>>>,
) -> Status {
    Receiver::make(out, || Ok(ipdc_receiver::Receiver::new(settings(config), now)))
}

/// Frees it.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_free(receiver: Option<Box<Receiver>>) {
    drop(receiver);
}

/// Takes a UDP payload that came from `source` to the group `destination`. One that is malformed,
/// or of no session that is followed, is dropped, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_push_datagram(
    receiver: Option<&mut Receiver>,
    now: Time,
    source: Address,
    destination: Address,
    data: *const u8,
    length: usize,
) -> Status {
    Receiver::call(receiver, |core| {
        // SAFETY: the header asks for valid bytes.
        let payload = unsafe { slice("data", data, length) }?;
        core.handle_datagram(
            now,
            Datagram::new(source.read("source")?.ip(), destination.read("destination")?, payload),
        );
        Ok(())
    })
}

/// Takes a message, aggregate or init container that came by poll or push.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_push_message(
    receiver: Option<&mut Receiver>,
    now: Time,
    content_type: *const c_char,
    data: *const u8,
    length: usize,
) -> Status {
    Receiver::call(receiver, |core| {
        // SAFETY: the header asks for a valid string and valid bytes.
        let (content_type, body) =
            unsafe { (text("content_type", content_type)?, slice("data", data, length)?) };
        core.handle_message(now, &MediaType::lenient(content_type), body.to_vec());
        Ok(())
    })
}

/// Says what the clock of the server of polls and pushes reads, in milliseconds since 1970, as by the
/// Date of its answer. Call it before ipdc_receiver_push_message(), so that a wrong clock does no harm.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_set_server_time(
    receiver: Option<&mut Receiver>,
    now: Time,
    server_ms: i64,
) -> Status {
    Receiver::call(receiver, |core| {
        core.handle_server_time(now, Timestamp::from_unix_millis(server_ms));
        Ok(())
    })
}

/// Lets time pass. Calling it early or often does no harm.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_advance(receiver: Option<&mut Receiver>, now: Time) -> Status {
    Receiver::call(receiver, |core| {
        core.handle_timeout(now);
        Ok(())
    })
}

/// Gives the milliseconds until it next needs the CPU, or -1 if no timer runs, as poll() takes them.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_timeout(
    receiver: Option<&mut Receiver>,
    now: Time,
    out: Option<&mut MaybeUninit<i32>>,
) -> Status {
    Receiver::ask(receiver, out, |core| {
        let wait = core.poll_timeout().map(|due| {
            due.since(Timestamp::from_unix_millis(now.wall_ms)).as_nanos().div_ceil(1_000_000)
        });
        Ok(wait.map_or(-1, |millis| millis.try_into().unwrap_or(i32::MAX)))
    })
}

/// Gives the next thing that has happened, or NULL.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_poll_event(
    receiver: Option<&mut Receiver>,
    out: Option<&mut MaybeUninit<Option<Box<Event>>>>,
) -> Status {
    Receiver::ask(receiver, out, |core| Ok(core.poll_event().map(|event| Event::new(event).into())))
}

/// Says whether all that is wanted of a group's FDTs is held, and a carousel round has since brought
/// nothing new, so that the radio may sleep. Ask once a burst, not once a packet.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_holds_all(
    receiver: Option<&mut Receiver>,
    group: Address,
    out: Option<&mut MaybeUninit<bool>>,
) -> Status {
    Receiver::ask(receiver, out, |core| {
        Ok(core.holds_all(ipdc_receiver::Group::new(group.read("group")?)))
    })
}

/// Replaces the filters with `count` rules such as "1=7,8" or "region=north", of which all must
/// match, or with `any` one. What they now let through comes with the next carousel round.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_set_filters(
    receiver: Option<&mut Receiver>,
    rules: *const *const c_char,
    count: usize,
    any: bool,
) -> Status {
    Receiver::call(receiver, |core| {
        // SAFETY: the header asks for a valid array of valid strings.
        let texts: Vec<_> = unsafe {
            slice("rules", rules, count)?
                .iter()
                .map(|&rule| text("rule", rule))
                .collect::<Outcome<_>>()
        }?;
        let rules: Vec<FilterRule> = texts.into_iter().map(str::parse).collect::<Result<_, _>>()?;
        core.set_filters(rules, if any { FilterMode::Any } else { FilterMode::All });
        Ok(())
    })
}

/// Says which moment of the programme is on screen, in milliseconds since 1970 by the RTP sender's
/// clock, so that actions on RTP fire on their frame. NULL goes back to the wall clock.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_set_media_clock(
    receiver: Option<&mut Receiver>,
    now: Time,
    presented_ms: Option<&i64>,
) -> Status {
    Receiver::call(receiver, |core| {
        core.set_media_clock(now, presented_ms.copied().map(Timestamp::from_unix_millis));
        Ok(())
    })
}

/// The user has dismissed a message. Only a newer version launches it again.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_dismiss(
    receiver: Option<&mut Receiver>,
    now: Time,
    notification_type: u16,
    id: u16,
) -> Status {
    Receiver::call(receiver, |core| {
        core.dismiss(now, MessageKey::new(notification_type, id));
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_the_receiver_stays_broken() {
        let now = Time { wall_ms: 0, steady_ms: 0 };
        let mut receiver =
            Receiver { core: ipdc_receiver::Receiver::new(settings(None), now), is_broken: false };
        assert_eq!(Receiver::call(Some(&mut receiver), |_| panic!("on purpose")), Status::Internal);
        // SAFETY: it is a string that lasts until the next failure.
        let cause = unsafe { text("", crate::border::ipdc_last_error()) };
        assert_eq!(cause.unwrap(), "internal fault: on purpose");
        assert_eq!(ipdc_receiver_advance(Some(&mut receiver), now), Status::Internal);
    }
}
