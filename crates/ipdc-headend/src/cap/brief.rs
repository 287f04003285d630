//! The brief that goes ahead of a large alert: a small CAP alert with each block's headline and
//! instruction, and an outline for its polygons. docs/alerts.md has its format.

use std::collections::BTreeSet;

use ipdc_notify::cap::{Alert, Area, BRIEF_CODE, Geocode, Info, OUTLINE_NAME};
use ipdc_notify::geo::Polygon;
use ipdc_wire::xml::Writer;
use ipdc_wire::{Compression, Timestamp};

use super::outline::Union;

/// An alert of up to so many bytes on air, four packets, is as quick as a brief would be.
const SHORT_ALERT: usize = 5000;
/// An alert beyond this is not compressed just to learn that it is large.
const SURELY_LARGE: usize = 128 << 10;
/// The compressed bytes that leave a brief in one packet, with its container.
const ONE_PACKET: usize = 1000;
/// Those that are on air within half a second at 256 kbit/s, with all that must go before.
const MAX_BRIEF: usize = 9300;
/// The widest error bound by which a handset 2 km inside is still sure.
const TARGET_BOUND: u32 = 960;
/// The characters of a headline or an instruction, where the whole does not fit.
const SHORTENED_TEXT: usize = 200;

/// How much a brief says.
#[derive(Debug, Clone, Copy)]
struct Detail {
    /// In metres.
    error_bound: u32,
    /// Whether it has the geocodes of areas that have geometry too, and its texts in full.
    is_full: bool,
}

/// The brief of an alert whose bytes are `payload`, unless it would gain little or cannot be made small.
pub(crate) fn of(
    alert: &Alert,
    payload: &[u8],
    is_compressed: bool,
    now: Timestamp,
) -> Option<String> {
    let is_measured = is_compressed && (SHORT_ALERT..SURELY_LARGE).contains(&payload.len());
    let on_air =
        if is_measured { Compression::Gzip.compress(payload).len() } else { payload.len() };
    if on_air <= SHORT_ALERT {
        return None;
    }
    let brief = Brief::new(alert, now);
    let fine = [240, 480].map(|error_bound| (Detail { error_bound, is_full: true }, ONE_PACKET));
    let usual = (Detail { error_bound: TARGET_BOUND, is_full: true }, MAX_BRIEF);
    let coarse = (0..7).map(|doublings| {
        (Detail { error_bound: TARGET_BOUND << doublings, is_full: false }, MAX_BRIEF)
    });
    fine.into_iter().chain([usual]).chain(coarse).find_map(|(detail, room)| {
        let xml = brief.emit(detail);
        (Compression::Gzip.compress(xml.as_bytes()).len() <= room.min(on_air / 2)).then_some(xml)
    })
}

struct Brief<'a> {
    alert: &'a Alert,
    blocks: Vec<Block<'a>>,
    /// Languages mostly share their polygons, which are then joined only once.
    unions: Vec<(Vec<&'a Polygon>, Union)>,
}

/// The blocks that say the same, with all their areas.
struct Block<'a> {
    info: &'a Info,
    areas: Vec<&'a Area>,
    concerns_everyone: bool,
    /// Its place among the unions.
    union: usize,
}

impl<'a> Brief<'a> {
    fn new(alert: &'a Alert, now: Timestamp) -> Self {
        let (mut blocks, mut places) = (Vec::new(), foldhash::HashMap::default());
        for info in alert.current_infos(now) {
            let words = (&info.language, &info.event, &info.headline, &info.instruction);
            let place = *places
                .entry((words, info.severity as u8, info.effective, info.expires))
                .or_insert_with(|| {
                    blocks.push(Block {
                        info,
                        areas: Vec::new(),
                        concerns_everyone: false,
                        union: 0,
                    });
                    blocks.len() - 1
                });
            let is_open = |area: &Area| {
                area.concerns_everyone() || (!area.has_geometry() && area.geocodes.is_empty())
            };
            blocks[place].concerns_everyone |=
                info.areas.is_empty() || info.areas.iter().any(is_open);
            blocks[place].areas.extend(&info.areas);
        }
        let mut unions: Vec<(Vec<&Polygon>, Union)> = Vec::new();
        for block in blocks.iter_mut().filter(|block| !block.concerns_everyone) {
            let polygons: Vec<_> = block.areas.iter().flat_map(|area| &area.polygons).collect();
            block.union =
                unions.iter().position(|(own, _)| *own == polygons).unwrap_or_else(|| {
                    let union = Union::of(&polygons);
                    unions.push((polygons, union));
                    unions.len() - 1
                });
        }
        Self { alert, blocks, unions }
    }

    fn emit(&self, detail: Detail) -> String {
        let (alert, mut xml) = (self.alert, Writer::appending(String::new()));
        let outlines: Vec<_> = self
            .unions
            .iter()
            .map(|(_, union)| union.outline(detail.error_bound).to_string())
            .collect();
        xml.start("alert").attribute("xmlns", "urn:oasis:names:tc:emergency:cap:1.2");
        xml.leaf("identifier", &alert.identifier)
            .leaf("sender", &alert.sender)
            .leaf("sent", &cap_time(alert.sent));
        for (name, word) in
            [("status", &alert.status), ("msgType", &alert.message_type), ("scope", &alert.scope)]
        {
            xml.leaf(name, &cap_word(word));
        }
        xml.leaf("code", BRIEF_CODE);
        for block in &self.blocks {
            write_texts(block.info, detail, xml.start("info"));
            if !block.concerns_everyone {
                write_areas(&block.areas, &outlines[block.union], detail, &mut xml);
            }
            xml.end();
        }
        xml.finish()
    }
}

fn write_texts(info: &Info, detail: Detail, xml: &mut Writer) {
    xml.leaf("language", &info.language);
    xml.leaf("category", &cap_word(info.categories.first().map_or("other", String::as_str)));
    xml.leaf("event", info.event.as_deref().unwrap_or_default());
    xml.leaf("urgency", &cap_word(info.urgency.name()))
        .leaf("severity", &cap_word(info.severity.name()));
    xml.leaf("certainty", &cap_word(info.certainty.name()))
        .leaf("effective", &cap_time(info.effective));
    if let Some(expires) = info.expires {
        xml.leaf("expires", &cap_time(expires));
    }
    for (name, text) in [("headline", &info.headline), ("instruction", &info.instruction)] {
        let Some(text) = text else { continue };
        match text.char_indices().nth(SHORTENED_TEXT).filter(|_| !detail.is_full) {
            Some((end, _)) => xml.leaf(name, &format!("{}…", &text[..end])),
            None => xml.leaf(name, text),
        };
    }
}

/// One area for all that have geometry, and one for each set of schemes among those that have none.
fn write_areas(areas: &[&Area], outline: &str, detail: Detail, xml: &mut Writer) {
    let (drawn, coded): (Vec<&Area>, Vec<&Area>) =
        areas.iter().partition(|area| area.has_geometry());
    if !drawn.is_empty() {
        xml.start("area").leaf("areaDesc", "");
        for circle in drawn.iter().flat_map(|area| &area.circles) {
            let (centre, kilometres) = (circle.centre, f64::from(circle.radius) / 1000.0);
            xml.leaf(
                "circle",
                &format!("{},{} {kilometres}", centre.latitude(), centre.longitude()),
            );
        }
        xml.start("geocode").leaf("valueName", OUTLINE_NAME).leaf("value", outline).end();
        write_geocodes(
            drawn.iter().filter(|_| detail.is_full).flat_map(|area| &area.geocodes),
            xml,
        );
        xml.end();
    }
    let schemes_of =
        |area: &Area| BTreeSet::from_iter(area.geocodes.iter().map(|each| each.name.clone()));
    let mut by_schemes = std::collections::BTreeMap::<_, Vec<_>>::new();
    for area in coded {
        by_schemes.entry(schemes_of(area)).or_default().extend(&area.geocodes);
    }
    for geocodes in by_schemes.into_values() {
        write_geocodes(geocodes.into_iter(), xml.start("area").leaf("areaDesc", ""));
        xml.end();
    }
}

fn write_geocodes<'a>(geocodes: impl Iterator<Item = &'a Geocode>, xml: &mut Writer) {
    let distinct = Vec::from_iter(BTreeSet::from_iter(geocodes));
    for scheme in distinct.chunk_by(|a, b| a.name == b.name) {
        let values: Vec<_> = scheme.iter().map(|each| each.value.as_str()).collect();
        xml.start("geocode")
            .leaf("valueName", &scheme[0].name)
            .leaf("value", &values.join(" "))
            .end();
    }
}

/// CAP writes UTC as an offset, never as `Z` (3.3.2).
fn cap_time(time: Timestamp) -> String {
    format!("{time:.0}").replace('Z', "-00:00")
}

/// A value of one of CAP's enumerations, from its lower case.
fn cap_word(word: &str) -> String {
    match word.split_at_checked(1) {
        _ if word == "cbrne" => word.to_ascii_uppercase(),
        Some((first, rest)) => first.to_ascii_uppercase() + rest,
        None => word.to_owned(),
    }
}
