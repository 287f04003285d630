//! Working keys: their types, their periods and their withdrawal.

use ipdc_receiver::signature::{Certificate, Grant};

use super::*;

/// A working key for ten days from the start.
fn certified(seed: u8, change: impl FnOnce(&mut Grant)) -> Signer {
    certified_by(&key(1), seed, change)
}

fn certified_by(issuer: &SecretKey, seed: u8, change: impl FnOnce(&mut Grant)) -> Signer {
    let mut grant = Grant::new(key(seed).public(), START..=at(10.0 * DAY));
    change(&mut grant);
    Signer::new(key(seed)).with_certificate(Certificate::issue(issuer, grant).unwrap()).unwrap()
}

fn flood(signer: &Signer, id: u16, second: f64) -> GenericPart {
    signed_by(signer, alert(id, 1, Action::Launch, second, "Flood"))
}

#[test]
fn a_quizs_key_signs_no_emergency_and_voids_none() {
    let quiz = certified(3, |grant| grant.types = vec![NotificationType(300)]);
    let mut question = alert(1, 1, Action::Launch, 9.0 * DAY, "Which river?");
    question.key = MessageKey::new(300, 1);
    let mut bench = Bench::new(trusting());
    bench.push(&flood(&quiz, 1, 0.0)).tells(&["may not sign type 3"]);
    bench.push(&signed_by(&quiz, question)).tells(&["active 300/1"]);
    bench.push(&flood(&certified(2, |_| {}), 1, 0.0)).until(HOUR - 1.0).tells(&["active 3/1"]);
}

#[test]
fn only_a_trusted_key_certifies() {
    let mut bench = Bench::new(trusting());
    bench.push(&flood(&certified(2, |_| {}), 1, 0.0)).tells(&["active"]);
    bench.push(&flood(&certified_by(&key(2), 4, |_| {}), 2, 0.0)).tells(&["not trusted"]);
}

#[test]
fn a_certificate_that_has_run_out_lets_what_shows_end_and_admits_nothing_more() {
    let (working, end) = (certified(2, |_| {}), 10.0 * DAY);
    let mut bench = Bench::new(trusting());
    let too_early = certified(5, |grant| grant.period = at(1.0)..=at(end));
    bench.push(&flood(&too_early, 1, 0.0)).tells(&["begins only"]);
    bench
        .until(end - 10.0)
        .tell_time(&working, end - 10.0)
        .push(&flood(&working, 1, end - 10.0))
        .tells(&["active 3/1"]);
    // Its holder may claim any time.
    bench.until(end + 10.0).push(&flood(&working, 2, end - 5.0)).tells(&["has run out"]);
    bench.until(end + HOUR).tells(&["cancelled 3/1"]);
}

#[test]
fn a_withdrawal_removes_what_a_key_has_signed_and_holds_after_a_restart() {
    let (stolen, next) =
        (certified(2, |_| {}), certified(4, |grant| grant.withdrawn.push(key(2).public().id())));
    let mut bench = Bench::new(trusting());
    bench.push(&flood(&stolen, 1, 0.0)).tells(&["active 3/1"]);
    // The thief's times are as high as it can make them.
    bench.push(&flood(&stolen, 2, 9.0 * DAY)).tells(&["active 3/2"]);
    bench.until(10.0).tell_time(&next, 10.0).tells(&["removed 3/1", "removed 3/2"]);

    assert_eq!([(); 2].map(|()| bench.receiver.take_redelivery_request()), [true, false]);
    bench.push(&flood(&next, 1, 0.0)).tells(&["restored 3/1"]);
    bench.push(&flood(&next, 2, 10.0)).tells(&["active 3/2"]);
    bench.restart_with(trusting()).story();
    bench.push(&flood(&stolen, 3, 20.0)).tells(&["has been withdrawn"]);
}

#[test]
fn a_new_working_key_goes_on_with_what_the_last_has_launched() {
    let [first, second] = [2, 4].map(|seed| certified(seed, |_| {}));
    let mut bench = Bench::new(trusting());
    bench.push(&flood(&first, 1, 0.0)).tells(&["active"]);
    bench.until(10.0).tell_time(&second, 10.0).push(&flood(&second, 1, 0.0)).tells(&[]);
    bench.push(&signed_by(&second, alert(1, 2, Action::Cancel, 10.0, ""))).tells(&["cancelled"]);
}
