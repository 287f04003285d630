//! What time does to the messages: each changes its form, leaves the air, and is forgotten.

use std::time::Duration;

use ipdc_wire::{ClockStep, Timestamp};

use super::Headend;

/// How soon a message is looked at again that is over, but has not yet gone out once.
const REPRIEVE: Duration = Duration::from_millis(100);

/// For how long after its end an emergency gets that reprieve.
const EMERGENCY_REPRIEVE: Duration = Duration::from_secs(10);

/// A driver calls far more often than this. A longer gap may be a clock that is wrong for a while.
const LEAP: Duration = Duration::from_secs(60);

impl Headend {
    /// Deals with the deadlines up to `now`.
    pub(super) fn expire(&mut self, now: Timestamp) {
        let before = std::mem::replace(&mut self.now, now);
        if before.since(now) > LEAP {
            self.keep_signing_clock(ClockStep::new(before, now));
            self.put_again(now, self.editions_as_put());
        }
        while let Some(&(deadline, key)) =
            self.deadlines.first().filter(|&&(deadline, _)| deadline <= now)
        {
            self.deadlines.remove(&(deadline, key));
            let entry = self.entries.get_mut(&key).expect("each deadline has its entry");
            if entry.obstacle.is_some() {
                let edition = entry.as_put().clone();
                self.put_or_withhold(now, edition);
                continue;
            }
            let Some(channel) = entry.channel.map(|index| &mut self.multiplex.channels[index])
            else {
                // It is kept for the time that it had left, in case the clock is set back.
                if now.since(before) > LEAP && deadline > before {
                    entry.deadline = now + deadline.since(before);
                    self.deadlines.insert((entry.deadline, key));
                } else {
                    self.entries.remove(&key);
                }
                continue;
            };
            let schedule = entry.edition.schedule;
            // Without a launch time a handset counts from hearing it, so once is worth a little wait.
            let is_reprieved = schedule.launch_at.is_none()
                && channel.is_unsent(key)
                && !(key.notification_type.is_emergency()
                    && now >= schedule.end + EMERGENCY_REPRIEVE);
            entry.deadline = if is_reprieved {
                now + REPRIEVE
            } else if now >= schedule.until {
                channel.remove(key);
                self.part_names.remove(&entry.edition);
                entry.channel = None;
                schedule.held_until
            } else if let Err(error) = channel.put(entry.edition.clone(), now) {
                // Its old form would keep a launch on air that is over.
                let edition = entry.as_put().clone();
                self.withhold(now, edition, error);
                continue;
            } else {
                entry.edition.next_change(now)
            };
            self.deadlines.insert((entry.deadline, key));
        }
    }
}
