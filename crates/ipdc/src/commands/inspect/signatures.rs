//! Signatures, keys and certificates.

use ipdc_notify::signature::{Certificate, PublicKey, SecretKey, Signature, Subject};
use ipdc_wire::{FormatError, FormatErrorKind};
use serde_json::{Value, json};

use crate::views::{merged, pruned};

/// What a signature says, and whether it is that of one of `subjects`. `None` if there is none.
pub(super) fn signature(
    read: Result<Signature, FormatError>,
    subjects: &[Subject<'_>],
    trusted: &[PublicKey],
) -> Option<Value> {
    let signature = match read {
        Ok(signature) => signature,
        Err(error) if error.kind() == FormatErrorKind::Missing => {
            return (!trusted.is_empty()).then(|| json!({ "verdict": "missing" }));
        }
        Err(error) => return Some(json!({ "verdict": error.to_string() })),
    };
    let validity = signature.validity();
    Some(pruned(json!({
        "key": signature.key().to_string(),
        "at": validity.at,
        "void": validity.void,
        "lead_s": Some(signature.lead().as_secs()).filter(|&seconds| seconds > 0),
        "timed": validity.is_timed.then_some(true),
        "certificate": signature.certificate().map(|each| certificate(each, trusted)),
        "verdict": verdict(&signature, subjects, trusted),
    })))
}

/// It does not judge whether it is void or its key withdrawn, which depend on what a handset has heard.
fn verdict(signature: &Signature, subjects: &[Subject<'_>], trusted: &[PublicKey]) -> &'static str {
    let certificate = signature.certificate();
    let direct = trusted.iter().find(|key| key.id() == signature.key());
    let Some(key) = certificate.map(|each| &each.grant().key).or(direct) else {
        return if trusted.is_empty() {
            "not checked; give --trust"
        } else {
            "its key is not trusted"
        };
    };
    let Some(subject) = subjects.iter().find(|&&each| signature.verify(key, each).is_ok()) else {
        return "wrong: this is not what its key has signed";
    };
    match certificate {
        Some(each) if !each.grant().covers(subject.notification_type()) => {
            "its key may not sign this"
        }
        Some(each) if signature.validity().at > *each.grant().period.end() => {
            "its certificate had run out"
        }
        Some(each) if signature.validity().at + signature.lead() < *each.grant().period.start() => {
            "its certificate had not begun"
        }
        Some(_) if trusted.is_empty() => "right, but its certificate is not checked; give --trust",
        Some(each) if !trusted.iter().any(|root| each.is_issued_by(root)) => {
            "its certificate is not from a trusted key"
        }
        _ => "right",
    }
}

fn certificate(certificate: &Certificate, trusted: &[PublicKey]) -> Value {
    let grant = certificate.grant();
    pruned(json!({
        "key": grant.key.id().to_string(),
        "issuer": certificate.issuer().to_string(),
        "from": grant.period.start(),
        "until": grant.period.end(),
        "types": if grant.types.is_empty() { json!("all") } else { json!(grant.types) },
        "withdraws": Vec::from_iter(grant.withdrawn.iter().map(ToString::to_string)),
        "trusted": (!trusted.is_empty()).then(|| trusted.iter().any(|root| certificate.is_issued_by(root))),
    }))
}

/// A PEM file. Of a private key it gives only the ID.
pub(super) fn key_file(bytes: &[u8], trusted: &[PublicKey]) -> Result<Value, FormatError> {
    let has = |label: &str| legible(bytes).contains(label);
    let key = |half: &str, key: PublicKey| json!({ "holds": half, "key": key.id().to_string() });
    if has("PRIVATEKEY") {
        Ok(key("private key", SecretKey::from_pem(bytes)?.public()))
    } else if has("IPDCCERTIFICATE") {
        let read = Certificate::from_pem(bytes)?;
        let in_force = read.grant().period.contains(&ipdc_net::now().wall());
        Ok(merged(
            json!({ "holds": "certificate", "in_force": in_force }),
            certificate(&read, trusted),
        ))
    } else {
        Ok(key("public key", PublicKey::from_pem(bytes)?))
    }
}

pub(super) fn is_key_file(bytes: &[u8]) -> bool {
    legible(bytes).starts_with("-----BEGIN")
}

/// A file's start without its spaces, in whatever encoding it has.
fn legible(bytes: &[u8]) -> String {
    bytes
        .iter()
        .take(128)
        .filter(|byte| byte.is_ascii_graphic())
        .map(|&byte| char::from(byte))
        .collect()
}
