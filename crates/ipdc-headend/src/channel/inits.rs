//! A channel's init containers.

use ipdc_flute::{Priority, Toi};
use ipdc_notify::InitContainer;
use ipdc_wire::{FormatError, Timestamp};

use super::{Channel, UnitId};
use crate::config;
use crate::document::Document;

/// An init container with more XML than this would hold up the emergencies that it explains.
const MAX_LEADING_INIT: usize = 16 << 10;

#[derive(Debug)]
pub(super) struct InitOnAir {
    id: UnitId,
    location: String,
    container: InitContainer,
    /// Whether it names the emergencies' filters, and is small enough to go in front of them.
    may_lead: bool,
    toi: Option<Toi>,
}

impl InitOnAir {
    pub(super) fn new(id: UnitId, init: &config::Init) -> Result<Self, FormatError> {
        let container = init.container()?;
        let may_lead = init.notification_type.is_emergency()
            && !container.filters.is_empty()
            && container.emit().len() <= MAX_LEADING_INIT;
        Ok(Self { id, location: init.location(), container, may_lead, toi: None })
    }
}

impl Channel {
    /// Puts them on air as they are signed at `now`, in the place of their earlier forms. On error those stay.
    pub(crate) fn put_inits(
        &mut self,
        now: Timestamp,
        priority: Priority,
    ) -> Result<(), FormatError> {
        let signer = self.signer.as_ref();
        for init in &mut self.inits {
            if let Some(rtp) = &mut self.rtp {
                rtp.put_init(init.id, &init.container, now, signer);
            } else if let Some(flute) = &mut self.flute {
                let mut document = Document::init(init.location.clone(), init.container.clone());
                if self.settings.compress {
                    document = document.compressed();
                }
                let toi = flute.sender.insert(document.to_file(now, signer).priority(priority))?;
                if let Some(earlier) = init.toi.replace(toi) {
                    flute.sender.remove(earlier);
                }
                if init.may_lead {
                    self.filter_names = Some(toi);
                }
            }
        }
        Ok(())
    }
}
