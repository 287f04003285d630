//! The borrowing scanner must read what quick-xml reads, and both what the writer wrote.

use ipdc_wire::xml::{Element, Scanner, Writer};
use ipdc_wire::{FormatError, ParseContext};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

fn tree(xml: &str) -> Result<Element, FormatError> {
    Element::parse(xml.as_bytes(), &mut ParseContext::default())
}

fn scan(xml: &str) -> Result<(), FormatError> {
    Scanner::new(xml, 64).skip_checked().map(drop)
}

/// Walks the element that `scanner` has just entered, all three ways, beside quick-xml's tree.
fn assert_same(scanner: &mut Scanner<'_>, expected: &Element) {
    for (name, value) in expected.attributes() {
        assert_eq!(scanner.next_attribute().unwrap(), Some((name, value.into())));
    }
    assert_eq!(scanner.next_attribute().unwrap(), None);
    assert_eq!(scanner.clone().text().unwrap().trim_ascii(), expected.text());
    let skipped = tree(&format!("<x>{}</x>", scanner.clone().skip().unwrap())).unwrap();
    assert_eq!(
        (skipped.text(), skipped.children().len()),
        (expected.text(), expected.children().len())
    );
    for child in expected.children() {
        assert_eq!(scanner.next_child().unwrap(), Some(child.name()));
        assert_same(scanner, child);
    }
    assert_eq!(scanner.next_child().unwrap(), None);
}

fn pieces(choices: &'static [&'static str]) -> impl Strategy<Value = String> {
    prop::collection::vec(select(choices), 0..5).prop_map(|pieces| pieces.concat())
}

fn attributes() -> impl Strategy<Value = String> {
    let value = pieces(&[
        "a",
        "0123456789",
        "é水",
        ">",
        "/>",
        "=",
        " ",
        "\t",
        "\r\n",
        "\r",
        "&amp;",
        "&lt;",
        "&quot;",
        "&apos;",
        "&#10;",
        "&#x6C34;",
        "QUOTE",
    ]);
    let name = select(&["TOI", "Content-Location", "xmlns:n", "n:x.y_z", "é"][..]);
    let attribute = (name, select(&["=", " = ", "\n=\t"][..]), any::<bool>(), value).prop_map(
        |(name, equals, single, value)| {
            let (quote, other) = if single { ("'", "\"") } else { ("\"", "'") };
            format!(" {name}{equals}{quote}{}{quote}", value.replace("QUOTE", other))
        },
    );
    prop::collection::vec(attribute, 0..4).prop_map(|all| all.concat())
}

fn element() -> impl Strategy<Value = String> {
    let name = || select(&["File", "f:File", "Files", "n:NotificationMessageDescription"][..]);
    let filler = || {
        pieces(&[
            "text",
            " ",
            "\r\n",
            "水",
            ">",
            "/>",
            "'",
            "&amp;",
            "&#65;",
            "<![CDATA[</File>&]]>",
            "<![CDATA[]]]>",
            "<!-- <File> -> -->",
            "<!---->",
            "<?pi a='>' ?>",
        ])
    };
    let empty =
        (name(), attributes()).prop_map(|(name, attributes)| format!("<{name}{attributes} />"));
    empty.prop_recursive(4, 24, 4, move |inner| {
        let children = prop::collection::vec((inner, filler()).prop_map(|(a, b)| a + &b), 0..4);
        (name(), attributes(), filler(), children, select(&["", " \n"][..])).prop_map(
            |(name, attributes, first, children, space)| {
                format!("<{name}{attributes}>{first}{}</{name}{space}>", children.concat())
            },
        )
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(832), ..ProptestConfig::default() })]

    #[test]
    fn scanner_agrees_with_quick_xml(
        prolog in pieces(&["<?xml version='1.0'?>", "\n", "<!-- c -->", "<!DOCTYPE a [<!ELEMENT a ANY>]>"]),
        root in element(),
    ) {
        let xml = prolog + &root;
        let expected = tree(&xml).unwrap();
        let mut scanner = Scanner::new(&xml, 64);
        prop_assert_eq!(scanner.next_child().unwrap(), Some(expected.name()));
        assert_same(&mut scanner, &expected);
    }

    #[test]
    fn both_refuse_a_document_that_is_cut_off(root in element(), cut in any::<prop::sample::Index>()) {
        let cut = &root[..root.floor_char_boundary(1 + cut.index(root.len() - 1))];
        prop_assert!(scan(cut).is_err() && tree(cut).is_err());
    }

    #[test]
    fn written_text_stays_text(text in "[a<>&\"'\\]\t\r\n水]{0,12}") {
        let mut writer = Writer::document();
        writer.start("a").attribute("b", &text).text(&format!("|{text}|"));
        let read = tree(&writer.finish()).unwrap();
        prop_assert_eq!(read.attribute("b"), Some(text.as_str()));
        prop_assert_eq!(read.text(), format!("|{text}|"));
    }
}

#[test]
fn nesting_and_entities_are_refused_by_name() {
    let nested = |depth: usize| "<a>".repeat(depth) + &"</a>".repeat(depth);
    assert!(tree(&nested(64)).is_ok() && scan(&nested(64)).is_ok());
    assert_eq!(tree(&nested(65)).unwrap_err().limit(), Some("nesting"));
    assert_eq!(scan(&nested(65)).unwrap_err().limit(), Some("nesting"));
    let laughs = "<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>";
    assert_eq!(tree(laughs).unwrap_err().field(), "DOCTYPE");
    assert_eq!(scan(laughs).unwrap_err().field(), "DOCTYPE");
}

#[test]
fn errors_name_the_line() {
    let xml = "<a>\n<b>\n</c></a>";
    assert_eq!(tree(xml).unwrap_err().line(), Some(3));
    assert_eq!(scan(xml).unwrap_err().line(), Some(3));
    let error = tree("<a>\n<b n='256'/></a>").unwrap().children()[0].number::<u8>("n").unwrap_err();
    assert_eq!(error.to_string(), "line 2: n: \"256\" is not a number from 0 to 255");
}
