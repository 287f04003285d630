//! Asks a channel's server for the last few symbols of a file.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use crate::client::Core;
use crate::http::Reply;

/// Beyond this many missing symbols, the next carousel round is the cheaper way.
const MAX_SYMBOLS: usize = 64;
const MAX_FILES: usize = 16;
/// The shortest time between two looks. A file is repaired when it has not grown between them.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(32);

pub(super) async fn run(core: Arc<Core>, http: reqwest::Client, mut url: Url) {
    let (mut pause, mut before) = (SHORTEST_PAUSE, HashMap::new());
    loop {
        // Handsets in one place lose the same packets, and must not all ask at once.
        tokio::time::sleep(pause.mul_f64(1.0 + fastrand::f64())).await;
        let (mut gaps, limit) = core.change(|receiver, now| {
            receiver.handle_timeout(now);
            (receiver.gaps(MAX_SYMBOLS), receiver.limits().object_size)
        });

        let earlier = std::mem::replace(
            &mut before,
            gaps.iter().map(|gap| ((gap.session, gap.toi), gap.request.clone())).collect(),
        );
        gaps.retain(|gap| earlier.get(&(gap.session, gap.toi)) == Some(&gap.request));
        fastrand::shuffle(&mut gaps);
        let mut is_in_vain = !gaps.is_empty();
        for gap in gaps.iter().take(MAX_FILES) {
            url.set_query(Some(&gap.request.to_string()));
            // A failure is no news: the file may be another channel's, and polls report an outage.
            if let Ok(reply) = Reply::to(http.get(url.clone()), &url, limit)
                .await
                .and_then(|reply| reply.successful(&url))
            {
                core.change(|receiver, now| receiver.handle_repair(now, gap, &reply.body));
                is_in_vain = false;
            }
        }
        pause = if is_in_vain { (pause * 2).min(LONGEST_PAUSE) } else { SHORTEST_PAUSE };
    }
}
