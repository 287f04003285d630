//! The verifier's part of a snapshot, in the fields of [that format](crate::snapshot::format).
//!
//! Only times that were signed are stored. What has passed since, the wall clock would have to tell.

use std::time::Duration;

use ipdc_notify::NotificationType;
use ipdc_notify::signature::KeyId;
use ipdc_wire::Timestamp;

use super::keyring::{Identity, KnownSigner};
use super::signed_clock::{OwnClock, SignedClock};
use super::{Issue, Verifier};
use crate::clock::Clock;
use crate::snapshot::format::{Reader, Writer};

impl Verifier {
    pub(crate) fn emit(&self, clock: &Clock) -> Vec<u8> {
        let mut out = Writer::default();
        let believed = self.own_clock.time(clock).max(self.signed_time.unwrap_or(Timestamp::MIN));
        write_duration(&mut out, clock.wall_now().since(believed));
        out.list(&self.keyring.withdrawn, |out, &identity| write_identity(out, identity));
        out.list(&self.keyring.signers, |out, signer| {
            write_identity(out, signer.identity)
                .put([signer.keeps_time.into()])
                .time(signer.clock.latest);
            write_duration(out, signer.clock.lead)
        });
        let inits = Vec::from_iter(&self.inits);
        out.list(&inits, |out, (notification_type, key)| {
            out.put(notification_type.0.to_be_bytes()).put(key.0)
        });
        let issues = Vec::from_iter(self.latest.iter().flat_map(|each| each.entries()).flatten());
        out.list(&issues, |out, &(&key, issue)| {
            let Issue { issued, times: [start, loaded], void, all_void, key: signer } = *issue;
            out.key(key)
                .time(issued)
                .time(start)
                .time(loaded)
                .time(void)
                .time(all_void)
                .put(signer.0)
        });
        out.0
    }

    /// A key whose trusted key is no longer among this verifier's is dismissed. `None` if the bytes are damaged.
    pub(crate) fn restore(&mut self, bytes: &[u8], clock: &Clock) -> Option<()> {
        let input = &mut Reader::new(bytes);
        let ahead = read_duration(input)?;
        let withdrawn = input.list(read_identity)?;
        let signers = input.list(|input| {
            let (identity, keeps_time) = (read_identity(input)?, input.byte()? != 0);
            let clock = SignedClock::new(clock.now(), input.time()?, read_duration(input)?);
            Some(KnownSigner { identity, keeps_time, clock })
        })?;
        let inits = input.list(|input| {
            Some((NotificationType(u16::from_be_bytes(input.take()?)), KeyId(input.take()?)))
        })?;
        let issues = input.list(|input| {
            let (key, issued) = (input.key()?, input.time()?);
            let times = [input.time()?, input.time()?];
            let (void, all_void) = (input.time()?, input.time()?);
            Some((key, Issue { issued, times, void, all_void, key: KeyId(input.take()?) }))
        })?;

        (self.own_clock, self.keyring.withdrawn) = (OwnClock::Unconfirmed { ahead }, withdrawn);
        for signer in signers {
            match self.keyring.root(signer.identity.root) {
                Some(_) => self.keyring.add(signer),
                None => self.keyring.dismissed.push(signer.identity.key),
            }
        }
        self.inits.extend(inits);
        // The snapshot may have been taken just after a jump.
        self.jumped = Some(clock.now());
        for (key, issue) in issues {
            self.latest_of(key).insert(key, issue);
        }
        Some(())
    }
}

fn write_identity(out: &mut Writer, identity: Identity) -> &mut Writer {
    out.put(identity.key.0).put(identity.root.0)
}

fn read_identity(input: &mut Reader<'_>) -> Option<Identity> {
    Some(Identity { key: KeyId(input.take()?), root: KeyId(input.take()?) })
}

fn write_duration(out: &mut Writer, duration: Duration) -> &mut Writer {
    out.put(duration.as_secs().to_be_bytes())
}

fn read_duration(input: &mut Reader<'_>) -> Option<Duration> {
    input.take().map(u64::from_be_bytes).map(Duration::from_secs)
}
