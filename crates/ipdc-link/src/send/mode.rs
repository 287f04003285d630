//! The modulator's settings, which the NIT announces and which decide the stream's rate.

use ipdc_wire::FormatError;

use crate::tables::{Descriptor, Terrestrial};

/// A DVB-T mode without hierarchy, and the cell that it is sent in. Set the modulator to the same.
///
/// The default is 650 MHz, 8 MHz wide, 8K, QPSK at the code rate 1/2, and a guard interval of 1/4.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "settings", derive(serde::Deserialize), serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct Mode {
    /// The channel's centre, in MHz.
    pub frequency_mhz: f64,
    /// The channel's width in MHz: 5, 6, 7 or 8.
    pub bandwidth_mhz: u8,
    /// How many carriers there are.
    pub carriers: Carriers,
    /// How many bits each carrier holds.
    pub constellation: Constellation,
    /// The rate of the inner code.
    pub code_rate: CodeRate,
    /// The guard interval, as a share of a symbol.
    pub guard: Guard,
    /// The cell's ID, which the modulator also sends.
    pub cell_id: u16,
    /// A box round the cell, in degrees: its south, west, north and east.
    pub cell_area: [f64; 4],
}

impl Default for Mode {
    fn default() -> Self {
        Self {
            frequency_mhz: 650.0,
            bandwidth_mhz: 8,
            carriers: Carriers::EightK,
            constellation: Constellation::Qpsk,
            code_rate: CodeRate::OneHalf,
            guard: Guard::OneIn4,
            cell_id: 1,
            cell_area: [0.0; 4],
        }
    }
}

/// Declares a setting whose variants stand in the order of their codes in the NIT.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident, $field:literal: $($variant:ident = $text:literal),+) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $text, "`")] $variant),+
        }

        #[cfg(feature = "settings")]
        impl std::str::FromStr for $name {
            type Err = FormatError;

            fn from_str(text: &str) -> Result<Self, FormatError> {
                ipdc_wire::units::parse_choice($field, &text.replace('-', ""), &[$(($text, Self::$variant)),+])
            }
        }

        #[cfg(feature = "settings")]
        ipdc_wire::deserialize_from_str!($name);
    };
}

choice! {
    /// The transmission mode of DVB-T.
    Carriers, "carriers": TwoK = "2k", EightK = "8k", FourK = "4k"
}
choice! {
    /// The modulation of each carrier.
    Constellation, "constellation": Qpsk = "qpsk", Qam16 = "16qam", Qam64 = "64qam"
}
choice! {
    /// The rate of DVB-T's convolutional code.
    CodeRate, "code_rate": OneHalf = "1/2", TwoThirds = "2/3", ThreeQuarters = "3/4", FiveSixths = "5/6", SevenEighths = "7/8"
}
choice! {
    /// The guard interval between two symbols.
    Guard, "guard": OneIn32 = "1/32", OneIn16 = "1/16", OneIn8 = "1/8", OneIn4 = "1/4"
}

impl Mode {
    /// The bits a second that a modulator in this mode takes, in packets of 188 bytes. `None` if the bandwidth is not valid.
    pub fn bitrate(&self) -> Option<u64> {
        self.terrestrial(false, false).bitrate().filter(|_| self.bandwidth_mhz <= 8)
    }

    pub(super) fn check(&self) -> Result<(), FormatError> {
        let [south, west, north, east] = self.cell_area;
        let is_box = (-90.0..=90.0).contains(&south)
            && (-180.0..180.0).contains(&west)
            && (0.0..11.2).contains(&(north - south))
            && (0.0..22.4).contains(&(east - west));
        if self.bitrate().is_none() {
            Err(FormatError::new("link.mode.bandwidth_mhz", "must be 5, 6, 7 or 8"))
        } else if !(30.0..=3000.0).contains(&self.frequency_mhz) {
            Err(FormatError::new("link.mode.frequency_mhz", "must be from 30 to 3,000"))
        } else if !is_box {
            let cause =
                "must be south, west, north and east in degrees, and at most 11 high and 22 wide";
            Err(FormatError::new("link.mode.cell_area", cause))
        } else {
            Ok(())
        }
    }

    pub(super) fn terrestrial(&self, time_slicing: bool, mpe_fec: bool) -> Terrestrial {
        Terrestrial {
            frequency_hz: (self.frequency_mhz * 1e5).round() as u64 * 10,
            bandwidth_mhz: self.bandwidth_mhz,
            is_high_priority: true,
            time_slicing,
            mpe_fec,
            constellation: self.constellation as u8,
            hierarchy: 0,
            code_rate_hp: self.code_rate as u8,
            code_rate_lp: 0,
            guard_interval: self.guard as u8,
            transmission_mode: self.carriers as u8,
        }
    }

    pub(super) fn cell(&self) -> Descriptor {
        let [south, west, north, east] = self.cell_area;
        let units = |degrees: f64, range: f64| (degrees / range * 32_768.0).round();
        Descriptor::Cell {
            cell_id: self.cell_id,
            corner: [units(south, 90.0) as i16, units(west, 180.0) as i16],
            extent: [units(north - south, 90.0) as u16, units(east - west, 180.0) as u16],
        }
    }
}
