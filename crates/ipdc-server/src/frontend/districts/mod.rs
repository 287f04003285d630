//! The operator's districts: from GeoJSON (RFC 7946) to the areas of a CAP alert.

mod rings;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;

use ipdc_wire::{FormatError, ParseContext, text};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use self::rings::Ring;
use crate::model::content::AreaView;
use crate::model::error::Error;
use crate::model::settings::console::ConsoleTable;

const MAX_FILE: u64 = 256 << 20;

#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct DistrictPage {
    /// In the order of their names.
    pub(crate) districts: Vec<AreaView>,
}

#[derive(Deserialize)]
#[serde(expecting = "a FeatureCollection")]
struct Collection {
    features: Vec<Feature>,
}

#[derive(Deserialize)]
struct Feature {
    properties: Option<Map<String, Value>>,
    geometry: Option<Geometry>,
}

/// A position may have a height after its longitude and latitude.
type Rings = Vec<Vec<Vec<f64>>>;

#[derive(Deserialize)]
#[serde(tag = "type")]
enum Geometry {
    Polygon {
        coordinates: Rings,
    },
    MultiPolygon {
        coordinates: Vec<Rings>,
    },
    #[serde(rename = "GeometryCollection")]
    Collection {
        geometries: Vec<Geometry>,
    },
    /// A point or a line, which is no area.
    #[serde(other)]
    Other,
}

impl Geometry {
    fn polygons(self) -> Vec<Rings> {
        match self {
            Self::Polygon { coordinates } => vec![coordinates],
            Self::MultiPolygon { coordinates } => coordinates,
            Self::Collection { geometries } => {
                geometries.into_iter().flat_map(Self::polygons).collect()
            }
            Self::Other => Vec::new(),
        }
    }
}

/// Reads the file that the settings name, if they name one.
pub(crate) fn load(settings: &ConsoleTable) -> Result<DistrictPage, Error> {
    let Some(path) = &settings.districts else { return Ok(DistrictPage::default()) };
    let place = format!("console.districts: {}", path.display());
    let bytes = read(path).map_err(Error::system(&place))?;
    parse(&bytes, settings).map_err(|error| FormatError::new(place, error.to_string()).into())
}

fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    if std::fs::metadata(path)?.len() > MAX_FILE {
        return Err(std::io::Error::other("is larger than 256 MiB"));
    }
    std::fs::read(path)
}

/// Features with the same name are parts of one district.
fn parse(bytes: &[u8], settings: &ConsoleTable) -> Result<DistrictPage, FormatError> {
    let json = text::decode(bytes, &mut ParseContext::default())?;
    let collection: Collection = serde_json::from_str(&json)
        .map_err(|error| FormatError::new("GeoJSON", error.to_string()))?;
    let mut districts = BTreeMap::<String, AreaView>::new();
    for (number, feature) in (1..).zip(collection.features) {
        let in_feature =
            |error: FormatError| FormatError::new(format!("feature {number}"), error.to_string());
        let (name, part) = district(feature, settings).map_err(in_feature)?;
        let Some(whole) = districts.get_mut(&name) else {
            districts.insert(name, part);
            continue;
        };
        if whole.geocodes != part.geocodes {
            let cause = "is that of an earlier district with other codes, so an officer could not tell them apart";
            return Err(in_feature(FormatError::new(
                format!("the name {}", text::excerpt(&name)),
                cause,
            )));
        }
        whole.polygons.extend(part.polygons);
    }
    if districts.is_empty() {
        return Err(FormatError::new("features", "is empty"));
    }
    Ok(DistrictPage { districts: districts.into_values().collect() })
}

fn district(feature: Feature, settings: &ConsoleTable) -> Result<(String, AreaView), FormatError> {
    let properties = feature.properties.unwrap_or_default();
    let name = property(&properties, &settings.district_name, "district_name")?;
    let mut geocodes = Vec::new();
    for (scheme, key) in &settings.geocodes {
        let code = property(&properties, key, "geocodes")?;
        format!("{scheme}={code}").parse::<ipdc_notify::cap::Geocode>()?;
        geocodes.push([scheme.clone(), code]);
    }
    let mut polygons = Vec::new();
    for polygon in feature.geometry.map(Geometry::polygons).unwrap_or_default() {
        let rings: Vec<Ring> = polygon
            .iter()
            .map(|ring| ring.iter().map(|each| vertex(each)).collect())
            .collect::<Result<_, _>>()?;
        polygons.extend(rings::to_cap(rings));
    }
    if polygons.is_empty() {
        return Err(FormatError::new(
            text::excerpt(&name),
            "has no Polygon or MultiPolygon that encloses anything",
        ));
    }
    Ok((name.clone(), AreaView { name: Some(name), polygons, circles: Vec::new(), geocodes }))
}

/// A property's text. Its name may be in any letter case.
fn property(
    properties: &Map<String, Value>,
    key: &str,
    setting: &str,
) -> Result<String, FormatError> {
    let similar =
        || properties.iter().find(|(own, _)| own.eq_ignore_ascii_case(key)).map(|(_, value)| value);
    match properties.get(key).or_else(similar) {
        Some(Value::String(text)) if !text.trim().is_empty() => Ok(text.trim().to_owned()),
        Some(Value::Number(number)) => Ok(number.to_string()),
        _ => {
            let known =
                text::one_line(&Vec::from_iter(properties.keys().map(String::as_str)).join(", "));
            Err(FormatError::new(
                format!("the property {key}"),
                format!("is missing or empty; console.{setting} can name one of: {known}"),
            ))
        }
    }
}

/// A latitude and a longitude, in CAP's order.
fn vertex(position: &[f64]) -> Result<[f64; 2], FormatError> {
    match *position {
        // Tools that cut at 180 degrees often overshoot it by a rounding error.
        [longitude, latitude, ..] if longitude.abs() < 180.001 && latitude.abs() <= 90.0 => {
            Ok([latitude, longitude.clamp(-180.0, 180.0)])
        }
        _ => Err(FormatError::bad_value(
            "coordinates",
            &format!("{position:?}"),
            "a longitude and a latitude in degrees; export the file in WGS 84",
        )),
    }
}
