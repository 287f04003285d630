//! The pieces that the binary descriptors and the ESG container share.

use std::net::{IpAddr, SocketAddr};

use ipdc_wire::{FormatError, Group};
use nom::bytes::complete::{take, take_while_m_n};
use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

use crate::bootstrap::FluteAddress;

/// vluimsbf8: seven bits a byte, highest first, the top bit set on all but the last.
pub(crate) fn variable_length(input: &[u8]) -> IResult<&[u8], usize> {
    let (input, (leading, last)) =
        (take_while_m_n(0, 3, |byte| byte & 0x80 != 0), be_u8).parse(input)?;
    let groups = leading.iter().chain([&last]);
    Ok((input, groups.fold(0, |value, byte| value << 7 | usize::from(byte & 0x7F))))
}

pub(crate) fn put_variable_length(value: usize, out: &mut Vec<u8>) {
    let groups = (usize::BITS - value.leading_zeros()).div_ceil(7).max(1);
    out.extend(
        (0..groups).rev().map(|n| (value >> (7 * n)) as u8 & 0x7F | if n > 0 { 0x80 } else { 0 }),
    );
}

/// Source address, destination address, port and TSI.
pub(crate) fn flute_address(input: &[u8], ipv6: bool) -> IResult<&[u8], FluteAddress> {
    let address = || {
        take(if ipv6 { 16usize } else { 4 }).map_opt(|bytes: &[u8]| {
            <[u8; 16]>::try_from(bytes)
                .map(IpAddr::from)
                .or(<[u8; 4]>::try_from(bytes).map(IpAddr::from))
                .ok()
        })
    };
    let (input, (source, group, port, tsi)) =
        (address(), address(), be_u16, be_u16).parse(input)?;
    Ok((
        input,
        FluteAddress::new(Group::new(SocketAddr::new(group, port)).with_source(source), tsi.into()),
    ))
}

pub(crate) fn put_flute_address(
    address: &FluteAddress,
    out: &mut Vec<u8>,
) -> Result<(), FormatError> {
    match (address.group.source, address.group.address.ip()) {
        (Some(IpAddr::V4(source)), IpAddr::V4(group)) => {
            out.extend([source.octets(), group.octets()].concat())
        }
        (Some(IpAddr::V6(source)), IpAddr::V6(group)) => {
            out.extend([source.octets(), group.octets()].concat())
        }
        (None, IpAddr::V4(group)) => out.extend([[0; 4], group.octets()].concat()),
        (None, IpAddr::V6(group)) => out.extend([[0; 16], group.octets()].concat()),
        _ => {
            return Err(FormatError::new(
                "SourceIPAddress",
                "is of another IP version than the group",
            ));
        }
    }
    out.extend(address.group.address.port().to_be_bytes());
    out.extend(fit::<u16>("TSI", address.tsi)?.to_be_bytes());
    Ok(())
}

/// `value` as the narrower integer that `field` is.
pub(crate) fn fit<T: TryFrom<u64>>(field: &'static str, value: u64) -> Result<T, FormatError> {
    T::try_from(value).map_err(|_| {
        FormatError::new(field, format!("{value} does not fit {} bits", 8 * size_of::<T>()))
    })
}

/// Runs `parser`, whose only way to fail is that `field` ends too soon.
pub(crate) fn read<'a, T>(
    field: &'static str,
    input: &'a [u8],
    mut parser: impl Parser<&'a [u8], Output = T, Error = nom::error::Error<&'a [u8]>>,
) -> Result<(&'a [u8], T), FormatError> {
    parser.parse(input).map_err(|_| FormatError::new(field, "is cut off"))
}

#[test]
fn variable_lengths_have_seven_bits_a_byte() {
    for (value, bytes) in [(0, &[0][..]), (127, &[0x7F]), (128, &[0x81, 0]), (300, &[0x82, 0x2C])] {
        let mut out = Vec::new();
        put_variable_length(value, &mut out);
        assert_eq!((&out[..], variable_length(bytes).unwrap().1), (bytes, value));
    }
}
