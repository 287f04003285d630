//! Where the handset is, and what its user reads.

use std::ffi::c_char;

use ipdc_receiver::{cap, geo};

use crate::border::{Outcome, Status, bad, slice, text};
use crate::config::{Config, change};
use crate::receiver::Receiver;
use crate::values::Time;

/// A point on WGS 84.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Point {
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
}

impl From<geo::Point> for Point {
    fn from(point: geo::Point) -> Self {
        Self { latitude: point.latitude(), longitude: point.longitude() }
    }
}

/// Where the handset is.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Position {
    /// Its best estimate.
    pub point: Point,
    /// How many metres from there it may really be.
    pub accuracy: u32,
}

impl Position {
    fn read(&self) -> Outcome<geo::Position> {
        let point = geo::Point::new(self.point.latitude, self.point.longitude);
        Ok(geo::Position::new(
            point.map_err(|_| bad("position", "is not on the globe"))?,
            self.accuracy,
        ))
    }
}

/// Where the handset is and what its user reads. It is never sent or stored. All zeros knows nothing.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Locale {
    /// Its position, or NULL.
    pub position: *const Position,
    /// The codes of the places that it is in, such as "SAME=006037", for areas that have no geometry.
    pub geocodes: *const *const c_char,
    /// How many of those there are.
    pub geocode_count: usize,
    /// Language tags with commas between them, the preferred one first, such as "de-CH,en". Or NULL.
    pub languages: *const c_char,
}

impl Locale {
    /// Each of its pointers must be null or valid.
    unsafe fn read(&self) -> Outcome<cap::Locale> {
        let mut locale = cap::Locale::new();
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            locale.position = self.position.as_ref().map(Position::read).transpose()?;
            for &geocode in slice("geocodes", self.geocodes, self.geocode_count)? {
                locale.geocodes.push(text("geocode", geocode)?.parse()?);
            }
            if !self.languages.is_null() {
                locale = locale.languages(text("languages", self.languages)?.split(','));
            }
        }
        Ok(locale)
    }
}

/// Sets the locale to begin with. A CAP alert for another place then causes no event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_config_set_locale(
    config: Option<&mut Config>,
    locale: Locale,
) -> Status {
    // SAFETY: the header asks for valid pointers.
    change(config, |config| Ok(config.locale(unsafe { locale.read() }?)))
}

/// Changes the locale. An alert whose area the handset has entered sounds, once for each launch. One
/// whose area it has left is removed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ipdc_receiver_set_locale(
    receiver: Option<&mut Receiver>,
    now: Time,
    locale: Locale,
) -> Status {
    Receiver::call(receiver, |core| {
        // SAFETY: the header asks for valid pointers.
        core.set_locale(now, unsafe { locale.read() }?);
        Ok(())
    })
}

/// Changes only the position, which may be NULL. Call it with every fix: that costs next to nothing
/// until the handset is near the border of an alert's area.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_receiver_set_position(
    receiver: Option<&mut Receiver>,
    now: Time,
    position: Option<&Position>,
) -> Status {
    Receiver::call(receiver, |core| {
        core.set_position(now, position.map(Position::read).transpose()?);
        Ok(())
    })
}
