//! Who signs with what. `.ci/release` empties the two functions, since the first release has no signatures.

#[derive(Debug, Clone, Copy)]
pub(crate) enum Key {
    /// The true sender's, certified for all types.
    Working,
    /// A second sender's, certified only for a type that no warning has.
    Quiz,
    /// Certified by nobody.
    Forger,
}

const ROOT: [u8; 32] = [1; 32];

pub(crate) fn sign(config: &mut ipdc_headend::Config, key: Key) {
    use ipdc_headend::signature::{Certificate, Grant, SecretKey, Signer};
    use ipdc_headend::{NotificationType, Timestamp};

    let certified = |seed: u8, types: Vec<NotificationType>| {
        let key = SecretKey::from_seed(&[seed; 32]);
        let mut grant = Grant::new(key.public(), Timestamp::MIN..=Timestamp::MAX);
        grant.types = types.into_iter().collect();
        let certificate = Certificate::issue(&SecretKey::from_seed(&ROOT), grant).unwrap();
        Signer::new(key).with_certificate(certificate).unwrap()
    };
    config.signer = Some(match key {
        Key::Working => certified(2, Vec::new()),
        Key::Quiz => certified(3, vec![NotificationType(301)]),
        Key::Forger => Signer::new(SecretKey::from_seed(&[9; 32])),
    });
}

pub(crate) fn trust(config: &mut ipdc_receiver::Config) {
    let root = ipdc_headend::signature::SecretKey::from_seed(&ROOT).public();
    // Clocks are off by decades here. With the default, one that is over a day ahead refuses all.
    *config = config.clone().trust(root).max_age(crate::seconds(60 * 365 * 86_400));
}
