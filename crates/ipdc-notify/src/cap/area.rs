//! The `area` block (CAP 1.2, 3.2.4), and how far a handset is from it.

use std::str::FromStr;

use ipdc_wire::xml::Element;
use ipdc_wire::{FormatError, ParseContext};

use super::info::text;
use super::{Locale, NamedValue, OUTLINE_NAME};
use crate::geo::{Bounds, Circle, Outline, Point, Polygon};

/// A geophysical alert's circle of up to so many metres marks an epicentre or a crater.
const MAX_SOURCE_RADIUS: u32 = 1000;

/// Where a block applies: in any of its polygons and circles, or else where its geocodes say.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Area {
    /// Its name, for people.
    pub description: Option<String>,
    /// Its polygons, but for garbled ones.
    pub polygons: Vec<Polygon>,
    /// Its circles, but for garbled ones.
    pub circles: Vec<Circle>,
    /// Its geocodes, each with one value.
    pub geocodes: Vec<Geocode>,
    /// Whether a polygon or circle is garbled. It then concerns everyone.
    pub is_garbled: bool,
    /// Whether a circle only marks where the event began. It then concerns everyone.
    pub marks_source: bool,
    /// In a brief, what stands for the polygons.
    outline: Option<Outline>,
}

impl Area {
    pub(super) fn read(
        area: &Element,
        is_geophysical: bool,
        is_brief: bool,
        context: &mut ParseContext,
    ) -> Self {
        let mut read = Self {
            description: text(area, "areaDesc"),
            polygons: Vec::new(),
            circles: Vec::new(),
            geocodes: Vec::new(),
            is_garbled: false,
            marks_source: false,
            outline: None,
        };
        // Senders that have no geometry often leave the empty element.
        for child in area.children().iter().filter(|child| !child.text().is_empty()) {
            let outcome = match child.name() {
                "polygon" => child.text().parse().map(|polygon| read.polygons.push(polygon)),
                "circle" => child.text().parse().map(|circle| read.circles.push(circle)),
                _ => Ok(()),
            };
            if let Err(error) = outcome {
                read.is_garbled = true;
                let error = error.on_line(child.line());
                context.depart("CAP 1.2 3.2.4", format!("{error}; so the alert shows everywhere"));
            }
        }
        let source_radius = if is_geophysical { MAX_SOURCE_RADIUS } else { 0 };
        read.marks_source = read.circles.iter().any(|circle| circle.radius <= source_radius);
        for NamedValue { name, value } in NamedValue::read_all(area, "geocode") {
            if is_brief && name == OUTLINE_NAME {
                let nowhere = || Outline { error_bound: 0, step: 0, rings: Vec::new() };
                read.outline = Some(Outline::parse(&value).unwrap_or_else(nowhere));
            } else {
                read.geocodes
                    .extend(value.split_ascii_whitespace().map(|code| Geocode::new(&name, code)));
            }
        }
        read
    }

    /// Whether a handset that knows its position judges it by that.
    pub fn has_geometry(&self) -> bool {
        let has_shapes =
            !self.polygons.is_empty() || !self.circles.is_empty() || self.outline.is_some();
        has_shapes && !self.concerns_everyone()
    }

    /// Whether no handset can rule it out, whatever it knows.
    pub const fn concerns_everyone(&self) -> bool {
        self.is_garbled || self.marks_source
    }

    /// A box round each of its polygons and circles.
    pub fn bounds(&self) -> impl Iterator<Item = Bounds> {
        self.polygons
            .iter()
            .map(Polygon::bounds)
            .chain(self.circles.iter().map(|circle| circle.bounds()))
    }

    /// Whether one of `codes` lies in it. `None` if they are of other schemes than its own.
    pub fn has_geocode_of(&self, codes: &[Geocode]) -> Option<bool> {
        let verdicts =
            self.geocodes.iter().flat_map(|own| codes.iter().filter_map(|code| own.meets(code)));
        verdicts.max()
    }

    /// The metres from where a handset may be to its border, below zero inside. Where geocodes
    /// decide, that is infinite. An area that cannot be judged has every handset inside.
    pub(super) fn distance(&self, locale: &Locale) -> f64 {
        let is_outside = match locale.position {
            _ if self.concerns_everyone() => false,
            Some(position) if self.has_geometry() => {
                return self.distance_from(position.point) - f64::from(position.accuracy);
            }
            // A brief may have left geocodes out, so there only a match counts.
            _ if self.outline.is_some() && !locale.geocodes.is_empty() => {
                self.has_geocode_of(&locale.geocodes) != Some(true)
            }
            _ => self.has_geocode_of(&locale.geocodes) == Some(false),
        };
        if is_outside { f64::INFINITY } else { f64::NEG_INFINITY }
    }

    fn distance_from(&self, point: Point) -> f64 {
        let polygons = self.polygons.iter().map(|polygon| polygon.distance(point));
        let circles = self.circles.iter().map(|circle| circle.distance(point));
        let outline =
            self.outline.as_ref().and_then(|outline| outline.depth(point)).map(|depth| -depth);
        polygons.chain(circles).chain(outline).fold(f64::INFINITY, f64::min)
    }
}

/// A code for a place, such as `SAME=006037` or `NUTS3=FR714`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Geocode {
    /// The name of its scheme.
    pub name: String,
    /// Its value.
    pub value: String,
}

impl Geocode {
    /// The code `value` in the scheme `name`. Both are compared in any letter case.
    pub fn new(name: &str, value: &str) -> Self {
        Self { name: name.to_owned(), value: value.to_owned() }
    }

    /// Whether the two places overlap. `None` if they are of different schemes.
    fn meets(&self, other: &Self) -> Option<bool> {
        if !self.name.eq_ignore_ascii_case(&other.name) {
            return None;
        }
        let (own, others, scheme) =
            (self.value.as_bytes(), other.value.as_bytes(), self.name.to_ascii_uppercase());
        Some(match &*scheme {
            // A part of a county, a state and a county, where zeros stand for all (47 CFR 11.31).
            "SAME" | "FIPS6" if own.len() == 6 && others.len() == 6 => {
                [0..1, 1..3, 3..6].into_iter().all(|field| {
                    let is_all =
                        |code: &[u8]| code[field.clone()].iter().all(|&digit| digit == b'0');
                    is_all(own) || is_all(others) || own[field.clone()] == others[field.clone()]
                })
            }
            // Canada's codes begin with those of the regions that they lie in.
            _ if scheme.starts_with("PROFILE:CAP-CP:LOCATION") => {
                own.starts_with(others) || others.starts_with(own)
            }
            _ => own.eq_ignore_ascii_case(others),
        })
    }
}

impl FromStr for Geocode {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        // A scheme's name may be a URL with a query.
        match text.rsplit_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            // A spreadsheet drops the leading zeros, and what is left would match nothing.
            Some((name, value)) if name.eq_ignore_ascii_case("SAME") && value.len() != 6 => {
                Err(FormatError::bad_value("geocode", text, "of six digits, like SAME=006037"))
            }
            Some((name, value))
                if !name.is_empty() && !value.is_empty() && !value.contains([' ', ',']) =>
            {
                Ok(Self::new(name, value))
            }
            _ => Err(FormatError::bad_value(
                "geocode",
                text,
                "a name and one value, like SAME=006037",
            )),
        }
    }
}
