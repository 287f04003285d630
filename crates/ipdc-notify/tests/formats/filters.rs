use super::*;

#[test]
fn all_needs_each_shared_property_and_any_needs_one() {
    let wanted = list(&[(1, 7), (1, 8), (2, 5)]);
    for (message, all, any) in [
        (&[][..], true, true),
        (&[(3, 1)], true, true),
        (&[(1, 8)], true, true),
        (&[(1, 9)], false, false),
        (&[(1, 9), (1, 7), (2, 5)], true, true),
        (&[(1, 7), (2, 6)], false, true),
        (&[(1, 9), (2, 6), (3, 7)], false, false),
    ] {
        let passes = |mode| Filter::new(mode, wanted.iter().copied()).passes(&list(message));
        assert_eq!((passes(FilterMode::All), passes(FilterMode::Any)), (all, any), "{message:?}");
    }
}

#[test]
fn the_common_list_has_every_value_of_the_properties_that_all_name() {
    let lists = [list(&[(1, 7), (2, 1)]), list(&[(1, 8), (1, 9), (3, 1)])];
    let common = FilterList::common(lists.iter());
    assert_eq!(common, list(&[(1, 7), (1, 8), (1, 9)]));
    assert!(
        !Filter::new(FilterMode::All, [FilterElement::new(1, 6), FilterElement::new(2, 1)])
            .may_pass(&common)
    );
    assert!(!Filter::new(FilterMode::Any, [FilterElement::new(1, 6)]).may_pass(&common));
}

#[test]
fn names_are_looked_up_in_the_init_container() {
    let (init, _) = read(|context| InitContainer::parse(&vector("init.xml"), context));
    let resolve = |rule: &str, init| {
        rule.parse::<FilterRule>().unwrap().resolve(init).map(FilterList::from_iter)
    };
    assert_eq!(resolve("REGIÓN = north, 9", Some(&init)), Ok(list(&[(1, 7), (1, 9)])));
    assert_eq!(resolve("1=south", Some(&init)), Ok(list(&[(1, 8)])));
    assert_eq!(resolve("region=east", Some(&init)).unwrap_err().field(), "filter region");
    assert!(resolve("region=north", None).is_err());
    for bad in ["1", "=7", "1=", "256=1", "1=65536", "1=-1", "1=7,"] {
        assert!(bad.parse::<FilterRule>().is_err(), "{bad}");
    }
}

fn lists() -> impl Strategy<Value = FilterList> {
    prop::collection::vec((0..3u8, 0..3u16), 0..4).prop_map(|elements| list(&elements))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn an_aggregate_passes_if_any_of_its_messages_would(wanted in lists(), any: bool, messages in prop::collection::vec(lists(), 1..4)) {
        let filter = Filter::new(if any { FilterMode::Any } else { FilterMode::All }, wanted.iter().copied());
        let some_passes = messages.iter().any(|each| filter.passes(each));
        prop_assert!(!some_passes || filter.may_pass(&FilterList::common(messages.iter())));
    }
}
