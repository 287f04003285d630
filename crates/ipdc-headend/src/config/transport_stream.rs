//! Puts a headend's groups into the streams of the table `[link]`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ipdc_link::{Encapsulator, Stream};
use ipdc_wire::{FormatError, Timestamp};

use super::Config;

/// Private addresses. A handset's IP stack would drop what comes from a loopback address.
const IPV4_SOURCE: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const IPV6_SOURCE: Ipv6Addr = Ipv6Addr::new(0xFD00, 0, 0, 0, 0, 0, 0, 1);

impl Config {
    /// Every group and port that it sends to, the bootstrap session's first.
    pub fn groups(&self) -> Vec<SocketAddr> {
        let mut groups = Vec::from_iter(self.bootstrap.enabled.then_some(self.bootstrap.address));
        groups.extend(self.providers.iter().map(|provider| provider.esg));
        groups.extend(self.channel_groups());
        groups
    }

    fn channel_groups(&self) -> impl Iterator<Item = SocketAddr> {
        self.channels.iter().flat_map(|channel| {
            let rtp = channel.rtp.as_ref().map(|rtp| rtp.address);
            let rtcp = rtp.map(|rtp| SocketAddr::new(rtp.ip(), rtp.port().wrapping_add(1)));
            [channel.flute, rtp, rtcp].into_iter().flatten()
        })
    }

    /// The settings for an [`Encapsulator`]: those of [`link`](Self::link), with each of the headend's groups in a stream.
    /// The groups that no stream names go in the stream that names none, or else in a first one of their own.
    ///
    /// # Errors
    /// If those settings are wrong, or a channel's stream is slower than the headend.
    pub fn transport_stream(&self) -> Result<Option<ipdc_link::Config>, FormatError> {
        let Some(mut link) = self.link.clone() else { return Ok(None) };
        let has = |stream: &Stream, group: SocketAddr| {
            stream.groups.iter().any(|each| each.ip() == group.ip())
        };
        let mut rest = self.groups();
        rest.retain(|&group| !link.streams.iter().any(|stream| has(stream, group)));
        match link.streams.iter_mut().find(|stream| stream.groups.is_empty()) {
            Some(stream) => stream.groups = rest,
            None if rest.is_empty() => {}
            None => link.streams.insert(0, Stream::new(rest)),
        }
        for stream in &mut link.streams {
            if !self.channel_groups().any(|group| has(stream, group)) {
                continue;
            }
            // A quarter more leaves room for the headers of small sections, and for an emergency that comes just before a burst.
            let most =
                if stream.period == Some(Duration::ZERO) { u64::MAX } else { Stream::MAX_BITRATE };
            let bitrate = *stream
                .bitrate
                .get_or_insert(self.bitrate.saturating_add(self.bitrate / 4).min(most));
            if bitrate < self.bitrate {
                let cause = format!(
                    "{bitrate} is less than the headend's bitrate of {}; a sliced stream has at most 2048k",
                    self.bitrate
                );
                return Err(FormatError::new("link.stream.bitrate", cause));
            }
        }
        Encapsulator::new(&link, Timestamp::default())?;
        Ok(Some(link))
    }

    /// Where a datagram to `destination` comes from in the transport stream: the [`source`](Self::source), or else
    /// 10.0.0.1 or fd00::1. So it is the same on every node.
    pub fn source_on_air(&self, destination: SocketAddr) -> SocketAddr {
        let private: IpAddr =
            if destination.is_ipv4() { IPV4_SOURCE.into() } else { IPV6_SOURCE.into() };
        let source = self.source.filter(|source| source.is_ipv4() == destination.is_ipv4());
        SocketAddr::new(source.unwrap_or(private), destination.port())
    }

    /// The longest that a channel's datagram may wait for its burst. Zero without time slicing.
    pub fn slicing_period(&self) -> Duration {
        let streams =
            self.transport_stream().ok().flatten().map(|link| link.streams).unwrap_or_default();
        let has_channel = |stream: &&Stream| {
            self.channel_groups()
                .any(|group| stream.groups.iter().any(|each| each.ip() == group.ip()))
        };
        let periods = streams
            .iter()
            .filter(has_channel)
            .map(|stream| stream.period.unwrap_or(Stream::DEFAULT_PERIOD));
        periods.max().unwrap_or_default()
    }
}
