//! One FLUTE session of a capture: its objects, its carousel and its losses.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use ipdc_flute::{Cause, Failure, FileEntry, Object, Packet, Toi, Unfinished};
use ipdc_notify::bootstrap::AccessDescriptor;
use ipdc_notify::signature::{PublicKey, Signature, Subject};
use ipdc_notify::{Description, FdtExtension};
use ipdc_wire::{Datagram, Limits, ParseContext, Timestamp};
use serde_json::{Value, json};

use super::capture::{Period, Traffic, loss};
use super::kind::Kind;
use super::{documents, signatures};
use crate::views::{merged, pruned};

/// Objects that are listed, and blocks whose order is followed, in one session.
const MAX_OBJECTS: usize = 100_000;

#[derive(Debug)]
pub(super) struct FluteSession {
    traffic: Traffic,
    pub(super) context: ParseContext,
    versions: BTreeSet<u8>,
    instances: BTreeSet<u32>,
    is_closed: bool,
    objects: Vec<Value>,
    /// The latest object under each TOI.
    positions: HashMap<Toi, usize>,
    /// The objects that no FDT instance names, as far as their packets were still held at the end.
    unannounced: BTreeSet<Toi>,
    blocks: BTreeMap<(Toi, u32), Block>,
    lost: u64,
    trusted: Vec<PublicKey>,
    /// The first signed time, and how many have come.
    signed_time: Option<Value>,
    signed_times: u64,
}

/// The order in which one source block's symbols come.
#[derive(Debug)]
struct Block {
    last: u32,
    highest: u32,
    /// The least step between symbol IDs, which is the symbols in a packet.
    step: u32,
    /// The rounds that have ended.
    rounds: u32,
    /// The first symbol heard, and how often it comes again.
    first: u32,
    period: Period,
}

impl FluteSession {
    pub(super) fn new(limits: Limits, trusted: Vec<PublicKey>) -> Self {
        Self {
            traffic: Traffic::default(),
            context: ParseContext::new(limits),
            versions: BTreeSet::new(),
            instances: BTreeSet::new(),
            is_closed: false,
            objects: Vec::new(),
            positions: HashMap::new(),
            unannounced: BTreeSet::new(),
            blocks: BTreeMap::new(),
            lost: 0,
            trusted,
            signed_time: None,
            signed_times: 0,
        }
    }

    /// Whether it is more than a datagram of another protocol that happens to look like LCT.
    pub(super) fn is_real(&self) -> bool {
        !self.instances.is_empty() || !self.unannounced.is_empty() || self.traffic.packets > 2
    }

    pub(super) fn take(&mut self, time: Timestamp, datagram: &Datagram<'_>, packet: &Packet<'_>) {
        self.traffic.count(time, datagram);
        self.is_closed |= packet.closes_session();
        if let Some(signed) = packet.authentication().filter(|_| packet.symbol_id().is_none()) {
            self.signed_times += 1;
            if self.signed_time.is_none() {
                self.signed_time = documents::signed_time(Some(signed), &self.trusted);
            }
        } else if let Some((version, id)) = packet.fdt_instance() {
            self.versions.insert(version);
            self.instances.insert(id.0);
        } else if let Some((toi, (number, symbol))) = packet.toi().zip(packet.symbol_id()) {
            let has_room = self.blocks.len() < MAX_OBJECTS;
            match self.blocks.get_mut(&(toi, number)) {
                Some(block) => {
                    self.lost += u64::from(block.follow(time, symbol, packet.codepoint() == 0))
                }
                None if has_room => {
                    let block = Block {
                        last: symbol,
                        highest: symbol,
                        step: u32::MAX,
                        rounds: 0,
                        first: symbol,
                        period: Period::new(time),
                    };
                    self.blocks.insert((toi, number), block);
                }
                None => {}
            }
        }
    }

    pub(super) fn announce(&mut self, entry: &FileEntry<'_>) {
        let is_known = self
            .positions
            .get(&entry.toi)
            .is_some_and(|&at| self.objects[at]["location"] == *entry.location);
        if !is_known && self.objects.len() < MAX_OBJECTS {
            self.positions.insert(entry.toi, self.objects.len());
            self.objects.push(merged(
                documents::file_entry(entry, &mut self.context),
                json!({ "complete": false }),
            ));
        }
        let content_type = entry.content_type.as_deref().unwrap_or_default();
        if AccessDescriptor::has_media_type(content_type)
            && !AccessDescriptor::MEDIA_TYPE.matches(content_type)
        {
            self.context.depart("TS 102 832 7.1.1.2", "the access descriptor's media type is spelt as in the standard, not as IANA registers it");
        }
    }

    pub(super) fn receive(&mut self, time: Timestamp, object: &Object) {
        let Some(view) = self
            .positions
            .get(&object.toi())
            .map(|&at| &mut self.objects[at])
            .filter(|view| view["complete"] == false)
        else {
            return;
        };
        (view["complete"], view["completed_at"]) = (true.into(), json!(time));
        if let Some(fields) = view.as_object_mut() {
            fields.shift_remove("cause");
        }
        let Some(kind) =
            Kind::of_media_type(object.content_type().unwrap_or_default(), object.data())
        else {
            return;
        };
        if matches!(
            kind,
            Kind::AccessDescriptor
                | Kind::ProviderDiscovery
                | Kind::EsgAccessDescriptor
                | Kind::EsgContainer
        ) {
            let (location, content_type) =
                (object.location(), object.content_type().unwrap_or_default());
            let subject = Subject::Signalling { location, content_type, data: object.data() };
            let read =
                Signature::split_comment(object.extensions().as_bytes()).map(|(_, each)| each);
            if let Some(signature) = signatures::signature(read, &[subject], &self.trusted) {
                view["signature"] = signature;
            }
        }
        let transport = match FdtExtension::parse(object.extensions(), &mut self.context) {
            Ok(Some(FdtExtension::Message(description))) => description,
            _ => Description::default(),
        };
        view["content"] = documents::explain(
            kind,
            object.data().clone(),
            &transport,
            time,
            &mut self.context,
            &self.trusted,
        )
        .unwrap_or_else(|error| {
            self.context.depart(
                "TS 102 832 6.1, 7.1",
                format!("{} cannot be read: {error}", object.location()),
            );
            json!({ "error": error.to_string() })
        });
    }

    pub(super) fn note_failure(&mut self, failure: &Failure) {
        self.context.depart("RFC 3926 3.4", failure.to_string());
        if let Some(view) = self.incomplete_object(failure.toi) {
            view["cause"] = failure.error.to_string().into();
        }
    }

    pub(super) fn note_unfinished(&mut self, unfinished: &Unfinished<'_>) {
        let Unfinished { toi, cause, symbols, .. } = *unfinished;
        if matches!(cause, Cause::NoTransferLength | Cause::NoFecParameters) {
            self.context.depart("RFC 3926 5", unfinished.to_string());
        }
        if cause == Cause::NoFdt && !self.positions.contains_key(&toi) {
            self.unannounced.insert(toi);
        } else if let Some(view) = self.incomplete_object(toi) {
            // A file that has failed its check is wanted anew, and has no packets yet.
            if cause != Cause::NoPackets || view.get("cause").is_none() {
                view["cause"] = cause.to_string().into();
            }
            if let Some((missing, all)) = symbols {
                view["missing_symbols"] = format!("{missing} of {all}").into();
            }
        }
    }

    fn incomplete_object(&mut self, toi: Toi) -> Option<&mut Value> {
        let view = &mut self.objects[*self.positions.get(&toi)?];
        (view["complete"] == false).then_some(view)
    }

    pub(super) fn view(&self) -> Value {
        let mut objects = self.objects.clone();
        let mut slowest = None::<f64>;
        for (toi, period) in
            self.blocks.iter().filter_map(|((toi, _), block)| Some((toi, block.period.seconds()?)))
        {
            slowest = Some(slowest.map_or(period, |other| other.max(period)));
            self.positions
                .get(toi)
                .into_iter()
                .for_each(|&at| objects[at]["period_s"] = period.into());
        }
        let unannounced: BTreeSet<_> = self
            .blocks
            .keys()
            .map(|(toi, _)| toi)
            .filter(|toi| !self.positions.contains_key(toi))
            .chain(&self.unannounced)
            .collect();
        let explain =
            |toi: &&Toi| json!({ "toi": documents::toi(**toi), "cause": Cause::NoFdt.to_string() });
        let own = json!({
            "carousel_period_s": slowest,
            "flute_version": self.versions.last(),
            "fdt_instances": self.instances.len(),
            "signed_times": Some(self.signed_times).filter(|&count| count > 0),
            "first_signed_time": self.signed_time,
            "closed": self.is_closed,
            "unannounced_objects": unannounced.len(),
            "unannounced": unannounced.iter().map(explain).collect::<Vec<_>>(),
            "objects": objects,
        });
        merged(merged(self.traffic.view(), loss(self.lost, self.traffic.packets)), pruned(own))
    }
}

impl Block {
    /// Takes the next symbol ID, and returns how many packets seem to be missing before it.
    ///
    /// FLUTE has no sequence numbers, so this assumes a sender that goes through a block in order.
    fn follow(&mut self, time: Timestamp, symbol: u32, is_uncoded: bool) -> u32 {
        // A coded block's symbols do not come again in every round.
        if symbol == self.first && is_uncoded {
            self.period.recur(time);
        }
        let skipped = match symbol {
            // Repair symbols go on from the highest so far.
            _ if symbol > self.highest && !is_uncoded => symbol - self.highest,
            _ if symbol > self.last => symbol - self.last,
            // Just behind the last one: overtaken, and so counted as lost a moment ago.
            _ if symbol > 0 && self.last - symbol < 8 && self.last != self.highest => return 0,
            _ if symbol == self.last => return 0,
            _ if is_uncoded => {
                (self.highest - self.last + symbol).saturating_add(self.step.min(self.highest))
            }
            _ => 0,
        };
        if symbol > self.last {
            self.step = self.step.min(skipped);
        }
        // The block is longer than it seemed, so each earlier round has lost its end.
        let lost_ends = if is_uncoded {
            symbol.saturating_sub(self.highest).saturating_mul(self.rounds)
        } else {
            0
        };
        self.rounds += u32::from(symbol < self.last);
        (self.last, self.highest) = (symbol, self.highest.max(symbol));
        (skipped.saturating_add(lost_ends) / self.step.max(1)).saturating_sub(1)
    }
}
