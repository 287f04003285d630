use std::time::Duration;

use ipdc_notify::bootstrap::*;

use super::*;

fn address(source: &str, group: &str, tsi: u64) -> FluteAddress {
    FluteAddress::new(Group::new(group.parse().unwrap()).with_source(source.parse().unwrap()), tsi)
}

fn table_c1() -> Vec<AccessEntry> {
    let url = |name: &str| format!("http://example.notif.com/ipdc_{name}");
    vec![
        AccessEntry::new(None, Access::Broadcast(address("10.89.27.213", "225.0.0.59:6512", 1))),
        AccessEntry::new(None, Access::Push(url("PDN_PUSH"))),
        AccessEntry::new(Some(ProviderId(1)), Access::Push(url("EDN_PUSH"))),
        AccessEntry::new(
            Some(ProviderId(2)),
            Access::Poll(url("EDN_POLL"), Duration::from_secs(15)),
        ),
    ]
}

#[test]
fn table_c1_is_read_despite_its_first_length_and_written_with_the_right_one() {
    let mut bytes = vector("table-c1.hex");
    let (descriptor, departures) = read(|context| AccessDescriptor::parse(&bytes, context));
    assert_eq!((&descriptor.entries, departures), (&table_c1(), vec!["TS 102 832 7.1.1.1"]));

    (bytes[4], bytes[5]) = (0x0E, 0x7F);
    assert_eq!(descriptor.emit().unwrap(), bytes);
    assert_eq!(read(|context| AccessDescriptor::parse(&bytes, context)), (descriptor, vec![]));
}

#[test]
fn unknown_entries_and_added_fields_are_passed_over() {
    let (later_version, other_method) = ([2, 1, 3, 9, 9], [1, 4, 2, 9]);
    let longer_push = [1, 2, 6, 0, 1, b'u', 9, 9];
    let bytes = [&[3, 0][..], &later_version, &other_method, &longer_push].concat();
    let (descriptor, departures) = read(|context| AccessDescriptor::parse(&bytes, context));
    assert_eq!(
        (descriptor.entries, departures),
        (vec![AccessEntry::new(None, Access::Push("u".into()))], vec![])
    );
}

#[test]
fn an_ipv6_entry_and_a_long_url_keep_their_values() {
    let mut descriptor = AccessDescriptor::default();
    descriptor.entries.push(AccessEntry::new(None, Access::Push("é".repeat(100))));
    descriptor.entries.push(AccessEntry::new(
        Some(ProviderId(258)),
        Access::Broadcast(address("2001:db8::1", "[ff3e::1]:4001", 7)),
    ));
    let bytes = descriptor.emit().unwrap();
    assert_eq!(bytes[..8], [1, 1, 1, 2, 0x81, 75, 0, 200]);
    assert_eq!(bytes[208..216], [1, 1, 40, 1, 2, 0xFF, 0x20, 0x01]);
    assert_eq!(read(|context| AccessDescriptor::parse(&bytes, context)).0, descriptor);
}

#[test]
fn a_cut_off_descriptor_is_refused() {
    let bytes = vector("table-c1.hex");
    for length in 0..bytes.len() {
        assert!(
            AccessDescriptor::parse(&bytes[..length], &mut ParseContext::default()).is_err(),
            "{length}"
        );
    }
}

#[test]
fn all_three_spellings_of_the_media_type_are_known() {
    for name in ["ipdcdftnotifaccess", "ipdcdfnotifaccess", "IPDCDFNTOTIFACCESS; x=y"] {
        assert!(AccessDescriptor::has_media_type(&format!("application/vnd.dvb.{name}")));
    }
    assert!(!AccessDescriptor::has_media_type("application/vnd.dvb.ipdcesgaccess"));
}

#[test]
fn the_esg_access_descriptor_goes_both_ways() {
    let bytes = vector("esg-access.hex");
    let (descriptor, _) = read(|context| EsgAccessDescriptor::parse(&bytes, context));
    assert_eq!(
        descriptor.entries[0],
        EsgEntry::new(ProviderId(1), address("192.0.2.1", "233.252.0.3:4003", 1))
    );
    assert_eq!(descriptor.entries[1].address, address("2001:db8::1", "[ff3e::8000:1]:4003", 5));
    assert!(descriptor.entries[1].multiple_streams);
    assert_eq!(descriptor.emit().unwrap(), bytes);
}
