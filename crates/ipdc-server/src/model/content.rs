//! All that a message says, as JSON, so that no client has to read CAP or guess an encoding.

use ipdc_headend::{Message, Part, Timestamp};
use ipdc_notify::cap::{Alert, Area, Info};
use ipdc_notify::geo::Point;
use ipdc_wire::{ParseContext, text};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The bytes of a text that is no alert which are given.
const MAX_TEXT: usize = 64 << 10;

/// What a handset has to show.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct ContentView {
    /// Its fields, if the payload is a CAP alert.
    alert: Option<AlertView>,
    /// Otherwise the payload, if it is text: up to 64 KiB of it.
    text: Option<String>,
    /// How many media objects it has.
    media: usize,
}

/// A CAP alert. The values of its enumerations are in lower case.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
struct AlertView {
    sender: String,
    identifier: String,
    #[schema(value_type = String, format = DateTime)]
    sent: Timestamp,
    status: String,
    blocks: Vec<BlockView>,
}

/// An `info` block.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
struct BlockView {
    language: String,
    categories: Vec<String>,
    event: Option<String>,
    response_types: Vec<String>,
    urgency: String,
    severity: String,
    certainty: String,
    #[schema(value_type = String, format = DateTime)]
    effective: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    expires: Option<Timestamp>,
    headline: Option<String>,
    description: Option<String>,
    instruction: Option<String>,
    /// How many pictures, sounds and other files it has.
    resources: usize,
    /// Whether it shows on every handset: it has no area, or one that rules nobody out.
    everyone: bool,
    areas: Vec<AreaView>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct AreaView {
    pub(crate) name: Option<String>,
    /// Each vertex is a latitude and a longitude.
    pub(crate) polygons: Vec<Vec<[f64; 2]>>,
    /// Each is a latitude, a longitude and a radius in kilometres.
    pub(crate) circles: Vec<[f64; 3]>,
    /// Each is a name and a value.
    pub(crate) geocodes: Vec<[String; 2]>,
}

impl ContentView {
    pub(crate) fn of(message: &Message) -> Self {
        let alert = message.alert().map(AlertView::from);
        let payload = message.payload.as_ref().filter(|_| alert.is_none());
        let text = payload.and_then(|payload| text_of(payload, MAX_TEXT));
        Self { alert, text, media: message.media.len() }
    }
}

/// The start of a part that is text, in whatever encoding it has.
pub(super) fn text_of(part: &Part, limit: usize) -> Option<String> {
    // Only a text of a reasonable size has a summary.
    part.summary()?;
    let whole = text::decode(part.data()?, &mut ParseContext::default()).ok()?;
    Some(whole[..whole.floor_char_boundary(limit)].to_owned())
}

pub(super) fn reaches_everyone(info: &Info) -> bool {
    let is_open = |area: &Area| {
        area.concerns_everyone() || (!area.has_geometry() && area.geocodes.is_empty())
    };
    info.areas.is_empty() || info.areas.iter().any(is_open)
}

impl From<Alert> for AlertView {
    fn from(alert: Alert) -> Self {
        let Alert { sender, identifier, sent, status, infos, .. } = alert;
        Self {
            sender,
            identifier,
            sent,
            status,
            blocks: infos.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Info> for BlockView {
    fn from(info: Info) -> Self {
        Self {
            everyone: reaches_everyone(&info),
            language: info.language,
            categories: info.categories,
            event: info.event,
            response_types: info.response_types,
            urgency: info.urgency.name().to_owned(),
            severity: info.severity.name().to_owned(),
            certainty: info.certainty.name().to_owned(),
            effective: info.effective,
            expires: info.expires,
            headline: info.headline,
            description: info.description,
            instruction: info.instruction,
            resources: info.resources.len(),
            areas: info.areas.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Area> for AreaView {
    fn from(area: Area) -> Self {
        let pair = |point: &Point| [point.latitude(), point.longitude()];
        let circles = area.circles.iter().map(|circle| {
            let [latitude, longitude] = pair(&circle.centre);
            [latitude, longitude, f64::from(circle.radius) / 1000.0]
        });
        let polygons = area.polygons.iter().map(|each| each.vertices().iter().map(pair).collect());
        Self {
            name: area.description,
            polygons: polygons.collect(),
            circles: circles.collect(),
            geocodes: area.geocodes.into_iter().map(|code| [code.name, code.value]).collect(),
        }
    }
}
