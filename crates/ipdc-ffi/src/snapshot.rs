//! State that outlives a restart.

use std::mem::MaybeUninit;

use crate::border::{Status, slice};
use crate::config::Config;
use crate::receiver::{Receiver, settings};
use crate::values::{Bytes, Time};

/// A receiver's objects, timers, init containers and finished versions, as bytes to store.
#[derive(Debug)]
pub struct Snapshot(Vec<u8>);

/// Gives a number that changes when a stored snapshot has gone out of date.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_revision(
    receiver: Option<&mut Receiver>,
    out: Option<&mut MaybeUninit<u64>>,
) -> Status {
    Receiver::ask(receiver, out, |core| Ok(core.revision()))
}

/// Takes a snapshot. Take the waiting events first: they are not part of it.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_snapshot(
    receiver: Option<&mut Receiver>,
    out: Option<&mut MaybeUninit<Option<Box<Snapshot>>>>,
) -> Status {
    Receiver::ask(receiver, out, |core| Ok(Some(Snapshot(core.snapshot().emit()).into())))
}

/// Its bytes. Every later release reads them.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_snapshot_bytes(snapshot: Option<&Snapshot>) -> Bytes {
    Bytes::new(snapshot.map(|snapshot| &snapshot.0))
}

/// Frees it.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_snapshot_free(snapshot: Option<Box<Snapshot>>) {
    drop(snapshot);
}

/// Makes a receiver that goes on from a snapshot's bytes. `config` may be NULL, for the default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_restore(
    config: Option<&Config>,
    now: Time,
    data: *const u8,
    length: usize,
    out: Option<&mut MaybeUninit<Option<Box<Receiver>>>>,
) -> Status {
    Receiver::make(out, || {
        // SAFETY: the header asks for valid bytes.
        let snapshot = ipdc_receiver::Snapshot::parse(unsafe { slice("data", data, length) }?)?;
        Ok(ipdc_receiver::Receiver::restore(settings(config), now, snapshot))
    })
}
