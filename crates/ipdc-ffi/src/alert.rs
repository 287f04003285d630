//! The fields of a CAP alert. Blocks, areas and lists are counted from 0, and text is UTF-8.

use std::cell::OnceCell;
use std::mem::MaybeUninit;

use ipdc_receiver::cap;

use crate::border::{Out, Status, bad, given, guard};
use crate::event::Event;
use crate::locale::Point;
use crate::values::Bytes;

/// A CAP alert. The values of its enumerations are in lower case.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Alert {
    /// Who has sent it.
    pub sender: Bytes,
    /// Its sender's name for it.
    pub identifier: Bytes,
    /// Such as "actual" or "exercise".
    pub status: Bytes,
    /// Such as "alert" or "update".
    pub message_type: Bytes,
    /// When it was sent, in milliseconds since 1970.
    pub sent_ms: i64,
    /// How many blocks it has: one for each language, area and span of time.
    pub info_count: usize,
    /// The block to show: in force, for the handset's place, and in its user's language.
    pub shown_info: usize,
    /// Whether it is only the brief of a large alert, which is still to come.
    pub is_brief: bool,
}

/// One block of a CAP alert. A text that it does not have is NULL, and such a time 0.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Info {
    /// Its language tag.
    pub language: Bytes,
    /// What has happened, such as "Flood".
    pub event: Bytes,
    /// One line to show: its headline, or else its event.
    pub headline: Bytes,
    /// What is happening.
    pub description: Bytes,
    /// What to do.
    pub instruction: Bytes,
    /// The authority's name, for people.
    pub sender_name: Bytes,
    /// A link to more.
    pub web: Bytes,
    /// Whom to ask.
    pub contact: Bytes,
    /// How soon to act.
    pub urgency: Urgency,
    /// How great the threat is.
    pub severity: Severity,
    /// How sure it is.
    pub certainty: Certainty,
    /// When it comes into force, in milliseconds since 1970.
    pub effective_ms: i64,
    /// When the event itself is expected to begin.
    pub onset_ms: i64,
    /// When it is over.
    pub expires_ms: i64,
    /// How many areas it has. With none, it applies everywhere.
    pub area_count: usize,
    /// How many pictures, sounds and other files it has.
    pub resource_count: usize,
}

/// How soon to act, from the least urgent.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "they are CAP's own words")]
pub enum Urgency {
    Unknown,
    Past,
    Future,
    Expected,
    Immediate,
}

/// How great the threat is, from the least.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "they are CAP's own words")]
pub enum Severity {
    Unknown,
    Minor,
    Moderate,
    Severe,
    Extreme,
}

/// How sure the event is, from the least.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "they are CAP's own words")]
pub enum Certainty {
    Unknown,
    Unlikely,
    Possible,
    Likely,
    Observed,
}

/// The lists of a block.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub enum List {
    /// Such as "met". They have no names.
    Categories,
    /// Such as "evacuate". They have no names.
    ResponseTypes,
    /// Such as SAME and FFW.
    EventCodes,
    /// What the authority's own system adds.
    Parameters,
}

/// A value, with the name of its scheme.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct NamedValue {
    /// NULL where the list has no names.
    pub name: Bytes,
    /// Its value.
    pub value: Bytes,
}

/// A file that belongs to a block.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Resource {
    /// What it is, for people.
    pub description: Bytes,
    /// Its media type.
    pub media_type: Bytes,
    /// Where it is, or what it is called.
    pub uri: Bytes,
    /// Its bytes. NULL unless the alert holds them.
    pub content: Bytes,
}

/// Where a block applies.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Area {
    /// Its name, for people.
    pub description: Bytes,
    /// How many polygons and circles it has, but for garbled ones.
    pub shape_count: usize,
    /// How many geocodes it has.
    pub geocode_count: usize,
}

/// A polygon or a circle.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    /// A polygon's vertices, or a circle's centre.
    pub points: *const Point,
    /// How many. A circle has one.
    pub point_count: usize,
    /// A circle's radius in metres.
    pub radius: u32,
}

/// An event's alert, with what has had to be made for C.
#[derive(Debug)]
pub(crate) struct ReadAlert {
    alert: cap::Alert,
    shown: usize,
    /// For each block, its resources' bytes.
    contents: OnceCell<Vec<Vec<Option<Vec<u8>>>>>,
    /// For each block and area, its shapes.
    shapes: OnceCell<Vec<Vec<Vec<OwnedShape>>>>,
}

#[derive(Debug)]
struct OwnedShape {
    points: Vec<Point>,
    radius: u32,
}

impl ReadAlert {
    pub(crate) fn of(event: &ipdc_receiver::Event) -> Option<Self> {
        let alert = event.alert()?;
        let shown = event
            .info_of(&alert)
            .and_then(|shown| alert.infos.iter().position(|each| std::ptr::eq(each, shown)));
        Some(Self {
            shown: shown.unwrap_or(0),
            alert,
            contents: OnceCell::new(),
            shapes: OnceCell::new(),
        })
    }

    pub(crate) fn title(&self) -> Option<&str> {
        self.alert.infos.get(self.shown)?.title()
    }
}

/// Writes what `read` finds in an event's alert.
fn get<T>(
    event: Option<&Event>,
    out: Out<'_, T>,
    read: &dyn Fn(&ReadAlert) -> Option<T>,
) -> Status {
    guard(|| {
        let alert =
            given("event", event)?.alert().ok_or_else(|| bad("event", "has no CAP alert"))?;
        given("out", out)?.write(read(alert).ok_or_else(|| bad("index", "is beyond the last"))?);
        Ok(())
    })
}

fn optional(text: &Option<String>) -> Bytes {
    Bytes::new(text.as_deref())
}

fn present(text: &str) -> Bytes {
    Bytes::new(Some(text))
}

/// Gives the CAP alert that is an event's payload. It is an error if that is none.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_alert(
    event: Option<&Event>,
    out: Option<&mut MaybeUninit<Alert>>,
) -> Status {
    get(event, out, &|ReadAlert { alert, shown, .. }| {
        Some(Alert {
            sender: present(&alert.sender),
            identifier: present(&alert.identifier),
            status: present(&alert.status),
            message_type: present(&alert.message_type),
            sent_ms: alert.sent.unix_millis(),
            info_count: alert.infos.len(),
            shown_info: *shown,
            is_brief: alert.is_brief,
        })
    })
}

/// Gives one of the alert's blocks, counted from 0.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_info(
    event: Option<&Event>,
    info: usize,
    out: Option<&mut MaybeUninit<Info>>,
) -> Status {
    use {Certainty as C, Severity as S, Urgency as U};
    get(event, out, &|read| {
        let info = read.alert.infos.get(info)?;
        Some(Info {
            language: present(&info.language),
            event: optional(&info.event),
            headline: Bytes::new(info.title()),
            description: optional(&info.description),
            instruction: optional(&info.instruction),
            sender_name: optional(&info.sender_name),
            web: optional(&info.web),
            contact: optional(&info.contact),
            urgency: [U::Unknown, U::Past, U::Future, U::Expected, U::Immediate]
                [info.urgency as usize],
            severity: [S::Unknown, S::Minor, S::Moderate, S::Severe, S::Extreme]
                [info.severity as usize],
            certainty: [C::Unknown, C::Unlikely, C::Possible, C::Likely, C::Observed]
                [info.certainty as usize],
            effective_ms: info.effective.unix_millis(),
            onset_ms: info.onset.unwrap_or_default().unix_millis(),
            expires_ms: info.expires.unwrap_or_default().unix_millis(),
            area_count: info.areas.len(),
            resource_count: info.resources.len(),
        })
    })
}

/// Gives an item of one of a block's lists, which is an IpdcList. Count up until that fails.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_item(
    event: Option<&Event>,
    info: usize,
    list: u32,
    index: usize,
    out: Option<&mut MaybeUninit<NamedValue>>,
) -> Status {
    let bare = |value: &String| NamedValue { name: optional(&None), value: present(value) };
    let named = |pair: &cap::NamedValue| NamedValue {
        name: present(&pair.name),
        value: present(&pair.value),
    };
    get(event, out, &|read| {
        let info = read.alert.infos.get(info)?;
        // C may pass any number as an enum, which Rust must not take as one.
        match [List::Categories, List::ResponseTypes, List::EventCodes, List::Parameters]
            .get(list as usize)?
        {
            List::Categories => info.categories.get(index).map(bare),
            List::ResponseTypes => info.response_types.get(index).map(bare),
            List::EventCodes => info.event_codes.get(index).map(named),
            List::Parameters => info.parameters.get(index).map(named),
        }
    })
}

/// Gives one of a block's resources.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_resource(
    event: Option<&Event>,
    info: usize,
    index: usize,
    out: Option<&mut MaybeUninit<Resource>>,
) -> Status {
    get(event, out, &|read| {
        let resource = read.alert.infos.get(info)?.resources.get(index)?;
        let decode = |info: &cap::Info| info.resources.iter().map(cap::Resource::content).collect();
        let contents = read.contents.get_or_init(|| read.alert.infos.iter().map(decode).collect());
        Some(Resource {
            description: optional(&resource.description),
            media_type: optional(&resource.media_type),
            uri: optional(&resource.uri),
            content: Bytes::new(contents[info][index].as_ref()),
        })
    })
}

/// Gives one of a block's areas.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_area(
    event: Option<&Event>,
    info: usize,
    area: usize,
    out: Option<&mut MaybeUninit<Area>>,
) -> Status {
    get(event, out, &|read| {
        let area = read.alert.infos.get(info)?.areas.get(area)?;
        let shape_count = area.polygons.len() + area.circles.len();
        Some(Area {
            description: optional(&area.description),
            shape_count,
            geocode_count: area.geocodes.len(),
        })
    })
}

/// Gives one of an area's polygons and circles, the polygons first.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_shape(
    event: Option<&Event>,
    info: usize,
    area: usize,
    index: usize,
    out: Option<&mut MaybeUninit<Shape>>,
) -> Status {
    get(event, out, &|read| {
        let convert = |info: &cap::Info| info.areas.iter().map(shapes_of).collect();
        let shapes = read.shapes.get_or_init(|| read.alert.infos.iter().map(convert).collect());
        let OwnedShape { points, radius } = shapes.get(info)?.get(area)?.get(index)?;
        Some(Shape { points: points.as_ptr(), point_count: points.len(), radius: *radius })
    })
}

fn shapes_of(area: &cap::Area) -> Vec<OwnedShape> {
    let mut shapes = Vec::new();
    for polygon in &area.polygons {
        shapes.push(OwnedShape {
            points: polygon.vertices().iter().map(|&each| each.into()).collect(),
            radius: 0,
        });
    }
    for circle in &area.circles {
        shapes.push(OwnedShape { points: vec![circle.centre.into()], radius: circle.radius });
    }
    shapes
}

/// Gives one of an area's geocodes.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_geocode(
    event: Option<&Event>,
    info: usize,
    area: usize,
    index: usize,
    out: Option<&mut MaybeUninit<NamedValue>>,
) -> Status {
    get(event, out, &|read| {
        let geocode = read.alert.infos.get(info)?.areas.get(area)?.geocodes.get(index)?;
        Some(NamedValue { name: present(&geocode.name), value: present(&geocode.value) })
    })
}
