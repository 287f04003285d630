//! The rig goes by each side's own count of its memory. This asks the allocator.

use std::time::Duration;

use ipdc_headend::{Action, Config, Draft, Headend, MediaType, NotificationType, Part, Timestamp};
use ipdc_receiver::{Datagram, Receiver};

const STEP: Duration = Duration::from_secs(300);
const STEPS_A_DAY: u32 = 288;

#[test]
fn the_heap_is_flat_at_both_ends_through_thirty_days_of_a_changing_carousel() {
    let start = Timestamp::from_unix_seconds(1_800_000_000);
    let mut config = Config::default();
    (config.bootstrap.repeat, config.channels[0].repeat, config.channels[0].emergency_repeat) =
        (STEP, STEP, STEP);
    let (mut headend, mut receiver) =
        (Headend::new(config, start).unwrap(), Receiver::new(Default::default(), start));
    let (mut now, mut heaps, mut peaks, mut activations) = (start, [0; 2], [[0; 2]; 3], 0);
    let mut datagram = Vec::with_capacity(1500);
    for step in 0..30 * STEPS_A_DAY {
        let mut measure = |end: usize, work: &mut dyn FnMut()| {
            heaps[end] += allocation_counter::measure(work).bytes_current
        };
        measure(0, &mut || {
            let draft = Draft::new(NotificationType(if step % 4 == 0 { 3 } else { 300 }))
                .payload(Part::new(MediaType::XML, format!("<n>{step}</n>")));
            let key = headend
                .publish(now, draft.active_time(2 * STEP).life_time(4 * STEP))
                .unwrap()
                .message
                .key;
            if step % 5 == 0 {
                headend.publish(now, Draft::act(key, Action::Remove)).unwrap();
            }
        });
        let step_end = start + STEP * (step + 1);
        while now < step_end {
            let mut destination = None;
            datagram.clear();
            measure(0, &mut || destination = headend.poll_transmit(now, &mut datagram));
            let Some(destination) = destination else {
                now = headend.poll_timeout().unwrap().min(step_end);
                continue;
            };
            measure(1, &mut || {
                receiver.handle_datagram(
                    now,
                    Datagram::new([127, 0, 0, 1].into(), destination, &datagram),
                );
                activations += std::iter::from_fn(|| receiver.poll_event())
                    .filter(|event| event.kind.name() == "active")
                    .count();
            });
        }
        let peak = &mut peaks[(step / STEPS_A_DAY / 10) as usize];
        *peak = [0, 1].map(|end| peak[end].max(heaps[end]));
    }
    assert_eq!(activations, 30 * STEPS_A_DAY as usize / 5 * 4);
    assert!(
        [0, 1].iter().all(|&end| peaks[2][end] <= peaks[1][end] + peaks[1][end] / 50),
        "{peaks:?}"
    );
}
