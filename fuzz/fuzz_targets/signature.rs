//! Keys, certificates and signatures, and a receiver that trusts a key of which no input has a signature.
#![no_main]

use ipdc_fuzz::{NOW, limits, replay};
use ipdc_notify::signature::{Certificate, PublicKey, SecretKey, Signature};
use ipdc_receiver::{Config, MediaType, Receiver};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    if let Ok(key) = PublicKey::from_pem(data) {
        assert_eq!(PublicKey::from_pem(key.to_pem().as_bytes()), Ok(key));
    }
    if let Ok(key) = SecretKey::from_pem(data) {
        assert_eq!(SecretKey::from_pem(key.to_pem().as_bytes()), Ok(key));
    }
    if let Ok(certificate) = Certificate::from_pem(data) {
        assert_eq!(Certificate::from_pem(certificate.to_pem().as_bytes()), Ok(certificate));
    }
    let in_comment = || Signature::split_comment(data).map(|(_, signature)| signature);
    if let Ok(signature) = Signature::parse(data).or_else(|_| in_comment()) {
        assert_eq!(signature.to_string().parse(), Ok(signature));
    }

    let sdp = b"c=IN IP4 239.255.0.1\na=flute-tsi:2\nm=application 4001 FLUTE/UDP 0";
    let session =
        ipdc_notify::sdp::SessionDescription::parse(sdp, &mut Default::default()).unwrap();
    let config = Config::new()
        .limits(limits())
        .session(session)
        .trust(SecretKey::from_seed(&[1; 32]).public());
    let mut receiver = Receiver::new(config, NOW);
    replay(data, |time, datagram| receiver.handle_datagram(time, datagram));
    receiver.handle_message(NOW, &MediaType::CONTAINER, data.to_vec());
    assert!(receiver.memory() <= limits().memory);
    assert!(
        std::iter::from_fn(|| receiver.poll_event()).all(|event| event.kind.message().is_none())
    );
    assert_eq!(receiver.signed_time(), None);
}
