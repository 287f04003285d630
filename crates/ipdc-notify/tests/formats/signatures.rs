//! Keys, certificates and signatures.

use std::time::Duration;

use ipdc_notify::signature::*;

use super::*;

const NOW: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

/// The key of test 1 in RFC 8032, 7.1, in the forms of RFC 8410.
const SECRET: &str = "-----BEGIN PRIVATE KEY-----
MC4CAQAwBQYDK2VwBCIEIJ1hsZ3v/VpguoRK9JLsLMREScVpezJpGXA7rAMcrn9g
-----END PRIVATE KEY-----
";
const PUBLIC: &str = "-----BEGIN PUBLIC KEY-----
MCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=
-----END PUBLIC KEY-----
";

fn key() -> SecretKey {
    SecretKey::from_pem(SECRET.as_bytes()).unwrap()
}

fn validity() -> Validity {
    Validity::new(NOW, NOW + Duration::from_secs(3600))
}

/// The message of the test vector in docs/signatures.md, as it is read from its container.
fn vector(signer: &Signer) -> GenericPart {
    let mut message = Message::new(MessageKey::new(3, 7), Version(1));
    (message.stamp, message.filters) = (Some(Stamp::new(NOW).into()), list(&[(1, 7)]));
    message.timing.active_time = Some(Millis(600_000));
    message.payload = Some(Part::new("text/plain".parse().unwrap(), "Flood"));
    let bytes = signer.sign_message(message.into(), validity()).emit_container();
    let context = &mut ParseContext::default();
    let container = Container::parse(bytes.into(), &MediaType::CONTAINER, context).unwrap();
    container.entries()[0].read(&container, context).unwrap()
}

#[test]
fn the_manuals_vector_is_what_is_signed() {
    let message = vector(&Signer::new(key()));
    assert_eq!(
        message.signature.as_deref(),
        Some(
            "ECH+Md+hVKJhAaDEUGwAAaDEh1qAAAAAAJUBlXmgFzvavmT95SKz9imx+m7rjYU+RLCmaFRhvMpoSYvcvcGtCbFWTgH6RbVpuZqnssO6giM9jh4abs+W/w4"
        )
    );
    assert_eq!(
        Signature::of_message(&message)
            .unwrap()
            .verify(&key().public(), Subject::Message(&message)),
        Ok(())
    );
}

#[test]
fn a_signature_adds_under_200_bytes() {
    let signed = vector(&Signer::new(key()));
    let mut plain = signed.clone();
    plain.signature = None;
    assert_eq!(signed.emit().len() - plain.emit().len(), 139);
}

#[test]
fn a_signature_of_one_kind_passes_for_no_other() {
    let message = vector(&Signer::new(key()));
    let signature = Signature::of_message(&message).unwrap();
    assert!(signature.verify(&key().public(), Subject::Brief(&message)).is_err());
    let time = Signer::new(key()).sign_time(NOW).unwrap();
    assert!(time.verify(&key().public(), Subject::Time).is_ok());
    assert!(time.verify(&key().public(), Subject::Init(NotificationType::EMERGENCY, b"")).is_err());
}

#[test]
fn verification_is_strict() {
    // The neutral element, under which every signature of the form (that element, 0) would hold.
    let mut neutral = [0; 32];
    neutral[0] = 1;
    assert!(PublicKey::from_bytes(&neutral).is_err());

    // S plus the group's order is the same number to a lax verifier (RFC 8032, 8.4).
    let order =
        [0x14de_f9de_a2f7_9cd6_5812_631a_5cf5_d3ed, 1 << 124].map(u128::to_le_bytes).concat();
    let (mut bytes, mut carry) = (Signer::new(key()).sign_time(NOW).unwrap().emit(), 0);
    for (byte, addend) in bytes[2 + 25 + 32..].iter_mut().zip(order) {
        [*byte, carry] = (u16::from(*byte) + u16::from(addend) + u16::from(carry)).to_le_bytes();
    }
    assert!(Signature::parse(&bytes).unwrap().verify(&key().public(), Subject::Time).is_err());
}

#[test]
fn key_files_are_written_as_openssl_writes_them_and_read_as_people_save_them() {
    assert_eq!((key().to_pem().as_str(), key().public().to_pem().as_str()), (SECRET, PUBLIC));
    assert_eq!(key().public().id().to_string(), "21fe31dfa154a261");
    let utf16 =
        Vec::from_iter(format!("\u{feff}{PUBLIC}").encode_utf16().flat_map(u16::to_le_bytes));
    let saved = [
        format!("\u{feff}{PUBLIC}"),
        PUBLIC.replace('\n', "\r\n"),
        format!("Für alle\n{PUBLIC}\n"),
        PUBLIC.replace('\n', " "),
    ];
    for file in saved.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(PublicKey::from_pem(&file), Ok(key().public()));
    }
}

#[test]
fn no_error_and_no_debug_text_has_the_secret() {
    let damaged = [
        SECRET.replace("KEY-----\nMC", "KEY\nMC"),
        SECRET.replace("MC4", "MC5"),
        SECRET.replace("9g", "9"),
        SECRET.repeat(2),
    ];
    let mut texts =
        damaged.map(|file| SecretKey::from_pem(file.as_bytes()).unwrap_err().to_string()).to_vec();
    texts.push(PublicKey::from_pem(SECRET.as_bytes()).unwrap_err().to_string());
    texts.push(format!("{:?}", Signer::new(key())));
    for text in texts {
        assert!(!text.contains("hsZ3v") && !text.contains("157, 97") && text.len() < 120, "{text}");
    }
}

#[test]
fn no_bit_of_a_certificate_can_be_changed() {
    let working = SecretKey::from_seed(&[2; 32]);
    let mut grant = Grant::new(working.public(), NOW..=validity().void);
    (grant.types, grant.withdrawn) = (vec![NotificationType::EMERGENCY], vec![KeyId([5; 8])]);
    let certificate = Certificate::issue(&key(), grant).unwrap();
    assert_eq!(Certificate::from_pem(certificate.to_pem().as_bytes()).as_ref(), Ok(&certificate));

    let bytes =
        Signer::new(working).with_certificate(certificate).unwrap().sign_time(NOW).unwrap().emit();
    let holds = |bytes: &[u8]| {
        Signature::parse(bytes)
            .is_ok_and(|each| each.certificate().unwrap().is_issued_by(&key().public()))
    };
    assert!(holds(&bytes));
    for index in 2 + 89..bytes.len() {
        let mut changed = bytes.clone();
        changed[index] ^= 1 << (index % 8);
        assert!(!holds(&changed), "byte {index}");
    }
}
