//! CAP's times (3.3.2). A general reader of dates would add 100 kB to the C library.

use ipdc_wire::Timestamp;

/// Reads a time such as `2027-03-01T12:00:00-05:00`. Beyond what CAP allows it takes `Z`, a space for
/// the `T`, a fraction of a second, and a time or an offset that lacks its last field or its colon.
pub(super) fn parse(text: &str) -> Option<Timestamp> {
    let (date, rest) = text.trim().split_once(['T', 't', ' '])?;
    let (time, zone) = rest.split_at(rest.find(['Z', 'z', '+', '-'])?);
    let (time, fraction) = time.split_once(['.', ',']).unwrap_or((time, "0"));
    let offset = match zone.split_at(1) {
        ("Z" | "z", "") => 0,
        ("+", offset) => seconds_of(offset)?,
        ("-", offset) => -seconds_of(offset)?,
        _ => return None,
    };
    let digits = fraction.get(..9).unwrap_or(fraction);
    let nanos = number(digits)? * 10_i64.pow(9 - digits.len() as u32);
    let seconds = days_of(date)? * 86_400 + seconds_of(time)? - offset;
    Some(Timestamp::from_unix_nanos(seconds.checked_mul(1_000_000_000)?.checked_add(nanos)?))
}

fn number(digits: &str) -> Option<i64> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Hours, minutes and seconds. XML Schema has the hour 24 for the end of a day.
fn seconds_of(mut text: &str) -> Option<i64> {
    let mut seconds = 0;
    for (unit, most) in [(3600, 24), (60, 59), (1, 60)] {
        let (digits, rest) = text.split_at_checked(2)?;
        // A leap second counts as the one before it.
        seconds += unit * number(digits).filter(|&value| value <= most)?.min(59);
        if rest.is_empty() {
            return (seconds <= 86_400).then_some(seconds);
        }
        text = rest.strip_prefix(':').unwrap_or(rest);
    }
    None
}

/// The days since 1970.
fn days_of(date: &str) -> Option<i64> {
    let (year, rest) =
        date.split_once('-').filter(|(year, rest)| (year.len(), rest.len()) == (4, 5))?;
    let (month, day) = rest.split_once('-')?;
    let (year, month, day) = (number(year)?, number(month)?, number(day)?);
    // With years that begin in March, the leap day comes last.
    let first_of = |month: i64| {
        let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
        year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
    };
    let days = first_of(month) + day - 1;
    ((1..=12).contains(&month) && (first_of(month)..first_of(month + 1)).contains(&days))
        .then_some(days)
}

#[test]
fn it_agrees_with_the_general_reader() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let date =
            format!("{}-{:02}-{:02}", random.u16(1890..2300), random.u8(..14), random.u8(..33));
        let seconds = [":00", ":59", ":60", ":61", ":07.25", ""][random.usize(..6)];
        let zone = ["Z", "-00:00", "+05:45", "-0800", "+01", "", "+1", " UTC"][random.usize(..8)];
        let text = format!(
            "{date}{}{:02}:{:02}{seconds}{zone}",
            ['T', ' '][random.usize(..2)],
            random.u8(..24),
            random.u8(..61)
        );
        assert_eq!(parse(&text), text.parse().ok(), "{text}");
    }
    assert_eq!(parse("2027-02-28T24:00:00+00:00"), "2027-03-01T00:00:00Z".parse().ok());
}
