//! Fits the settings to the link that they are sent on.

use std::net::{IpAddr, SocketAddr};

use ipdc_notify::rtp::Fragments;
use ipdc_wire::{FormatError, ip_udp_overhead};

use super::{Channel, Config, Fec};

/// It fits an MTU of 1,500 over IPv6.
pub(super) const DEFAULT_SYMBOL_LENGTH: u16 = 1400;
const MIN_SYMBOL_LENGTH: u16 = 16;
/// Of symbols and sub-symbols, with Raptor and RaptorQ.
const ALIGNMENT: u16 = 4;
/// The longest FLUTE header is an FDT packet's: LCT, EXT_FDT, EXT_TIME, EXT_FTI and the FEC Payload ID.
const FLUTE_HEADER: usize = 12 + 4 + 8 + 16 + 4;
/// What a 32-bit TSI and TOI add to that.
const WIDE_IDS: usize = 4;
/// The RTP header and the fixed payload header.
const RTP_HEADER: usize = 12 + 8;

impl Config {
    /// Checks that the settings can be kept on a link whose IP packets have at most `mtu` bytes.
    /// A `symbol_length` that is at its default passes, since [`for_link`](Self::for_link) lowers it.
    ///
    /// # Errors
    /// If another `symbol_length` is too long, the `sub_blocks` are too many for the symbols that
    /// fit, or no packet of a session fits at all.
    pub fn check_mtu(&self, mtu: usize) -> Result<(), FormatError> {
        let (whose, mtu) = (
            if self.usable_mtu(mtu) < mtu { "transport stream" } else { "interface" },
            self.usable_mtu(mtu),
        );
        let refuse = |field: &'static str, setting: String, most: u16| {
            let cause = format!("{setting} does not fit the {whose}'s MTU of {mtu}");
            Err(FormatError::new(field, format!("{cause}; at most {most} does")))
        };
        let fitted = self.for_link(None, mtu)?;
        for (channel, fitted) in self.channels.iter().zip(&fitted.channels) {
            let Channel { name, symbol_length, sub_blocks, .. } = channel;
            if ![DEFAULT_SYMBOL_LENGTH, fitted.symbol_length].contains(symbol_length) {
                let setting = format!("{symbol_length} of {name:?}");
                return refuse("channel.symbol_length", setting, fitted.symbol_length);
            }
            if *sub_blocks != fitted.sub_blocks {
                let setting = format!("{sub_blocks} of {name:?}");
                return refuse("channel.sub_blocks", setting, fitted.sub_blocks.into());
            }
        }
        let (wanted, most) = (self.bootstrap.symbol_length, fitted.bootstrap.symbol_length);
        if ![DEFAULT_SYMBOL_LENGTH, most].contains(&wanted) {
            return refuse("bootstrap.symbol_length", wanted.to_string(), most);
        }
        Ok(())
    }

    /// The settings to send with from the address `source`, on a link whose IP packets have at most
    /// `mtu` bytes. A configured [`source`](Self::source) stays. Every symbol length that is too long
    /// is lowered; to refuse one that the user has chosen, call [`check_mtu`](Self::check_mtu) first.
    ///
    /// When the link changes, call it on the original settings again, and pass the result to
    /// [`Headend::reconfigure`](crate::Headend::reconfigure).
    ///
    /// # Errors
    /// If no packet of a session fits at all.
    pub fn for_link(&self, source: Option<IpAddr>, mtu: usize) -> Result<Self, FormatError> {
        let mut fitted = self.clone();
        let mtu = self.usable_mtu(mtu);
        // In a transport stream the datagrams have another source than on the interface.
        fitted.source = self.source.or(source.filter(|_| self.link.is_none()));
        for channel in &mut fitted.channels {
            channel.fit(mtu)?;
        }
        let most = longest_symbol(mtu, self.bootstrap.address, FLUTE_HEADER);
        if most < MIN_SYMBOL_LENGTH {
            return Err(no_room("bootstrap", mtu, "FLUTE"));
        }
        fitted.bootstrap.symbol_length = self.bootstrap.symbol_length.min(most);
        Ok(fitted)
    }

    fn usable_mtu(&self, of_interface: usize) -> usize {
        if self.link.is_some() { of_interface.min(ipdc_link::MAX_DATAGRAM) } else { of_interface }
    }
}

impl Channel {
    fn fit(&mut self, mtu: usize) -> Result<(), FormatError> {
        let mut most = u16::MAX;
        if let Some(rtp) = &self.rtp {
            if mtu < ip_udp_overhead(rtp.address) + Fragments::MIN_PACKET {
                return Err(no_room("channel.rtp", mtu, "RTP"));
            }
            most = longest_symbol(mtu, rtp.address, RTP_HEADER);
        }
        if let Some(address) = self.flute {
            let header = if self.wide_ids { FLUTE_HEADER + WIDE_IDS } else { FLUTE_HEADER };
            most = most.min(longest_symbol(mtu, address, header));
            if self.fec != Fec::None {
                most -= most % ALIGNMENT;
            }
            if most < MIN_SYMBOL_LENGTH {
                return Err(no_room("channel.flute", mtu, "FLUTE"));
            }
        }
        if self.symbol_length > most {
            self.symbol_length = most;
            self.sub_blocks = self.sub_blocks.min((most / ALIGNMENT).try_into().unwrap_or(u8::MAX));
        }
        Ok(())
    }
}

fn longest_symbol(mtu: usize, destination: SocketAddr, header: usize) -> u16 {
    mtu.saturating_sub(ip_udp_overhead(destination) + header).try_into().unwrap_or(u16::MAX)
}

fn no_room(field: &'static str, mtu: usize, protocol: &str) -> FormatError {
    FormatError::new(field, format!("the interface's MTU of {mtu} is too small for {protocol}"))
}
