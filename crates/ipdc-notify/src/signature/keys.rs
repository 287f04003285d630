//! Ed25519 keys, and their PEM files (RFC 8410).

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::pkcs8::{
    DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes,
};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use ipdc_wire::{FormatError, ParseContext, text};
use sha2::{Digest, Sha256};

const SECRET: &str = "PRIVATE KEY";
const PUBLIC: &str = "PUBLIC KEY";
const PEM_LINE: usize = 64;

/// Names a key: the first 8 bytes of the SHA-256 of its public half. Its text is hexadecimal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId(pub [u8; 8]);

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", u64::from_be_bytes(self.0))
    }
}

impl std::str::FromStr for KeyId {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let is_id = text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let number = u64::from_str_radix(text, 16).ok().filter(|_| is_id);
        let id = number.map(|number| Self(number.to_be_bytes()));
        id.ok_or_else(|| FormatError::bad_value("key ID", text, "16 hexadecimal digits"))
    }
}

/// The half of a key that verifies. Handsets are given it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey {
    key: VerifyingKey,
    id: KeyId,
}

impl PublicKey {
    /// Reads the file that `openssl pkey -pubout` or `ipdc key generate` writes.
    ///
    /// # Errors
    /// If it is not one Ed25519 public key, or is a weak one.
    pub fn from_pem(file: &[u8]) -> Result<Self, FormatError> {
        let key = VerifyingKey::from_public_key_der(&read_pem(file, PUBLIC)?);
        Self::from_bytes(key.map_err(|_| not_ed25519(PUBLIC))?.as_bytes())
    }

    /// Takes the 32 bytes of RFC 8032.
    ///
    /// # Errors
    /// If they are no point of the curve, or one of small order, for which anyone can sign.
    pub fn from_bytes(bytes: &[u8; 32]) -> Result<Self, FormatError> {
        let key = VerifyingKey::from_bytes(bytes).ok().filter(|key| !key.is_weak());
        key.map(Self::new).ok_or_else(|| FormatError::new("public key", "is invalid, or weak"))
    }

    fn new(key: VerifyingKey) -> Self {
        let digest = Sha256::digest(key.as_bytes());
        Self { key, id: KeyId(std::array::from_fn(|index| digest[index])) }
    }

    /// The text of its PEM file.
    pub fn to_pem(&self) -> String {
        write_pem(self.key.to_public_key_der().expect("its length is fixed").as_bytes(), PUBLIC)
    }

    /// The 32 bytes of RFC 8032.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.key.to_bytes()
    }

    /// The ID by which signatures and certificates name it.
    pub const fn id(&self) -> KeyId {
        self.id
    }

    pub(super) fn verifies(&self, signed: &[u8], signature: &[u8; 64]) -> bool {
        self.key.verify_strict(signed, &signature.into()).is_ok()
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({})", self.id)
    }
}

/// The half of a key that signs. `Debug` shows only its ID, and no error quotes its file.
#[derive(Clone)]
pub struct SecretKey {
    key: SigningKey,
    public: PublicKey,
}

impl SecretKey {
    /// Reads the file that `openssl genpkey -algorithm ed25519` or `ipdc key generate` writes.
    ///
    /// # Errors
    /// If it is not one Ed25519 private key, or is encrypted.
    pub fn from_pem(file: &[u8]) -> Result<Self, FormatError> {
        let key = SigningKey::from_pkcs8_der(&read_pem(file, SECRET)?);
        Ok(Self::from_seed(key.map_err(|_| not_ed25519(SECRET))?.as_bytes()))
    }

    /// The key that these 32 bytes are (RFC 8032, 5.1.5). They must be random, and kept secret.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        let key = SigningKey::from_bytes(seed);
        Self { public: PublicKey::new(key.verifying_key()), key }
    }

    /// The text of its PEM file, which holds the secret.
    pub fn to_pem(&self) -> String {
        // With the public key it would be PKCS #8 version 2, which OpenSSL 3.0 cannot read.
        let bytes = KeypairBytes { secret_key: self.key.to_bytes(), public_key: None };
        write_pem(bytes.to_pkcs8_der().expect("its length is fixed").as_bytes(), SECRET)
    }

    /// The half that verifies what this one signs.
    pub const fn public(&self) -> PublicKey {
        self.public
    }

    pub(super) fn sign(&self, bytes: &[u8]) -> [u8; 64] {
        self.key.sign(bytes).to_bytes()
    }
}

impl PartialEq for SecretKey {
    fn eq(&self, other: &Self) -> bool {
        self.public == other.public
    }
}

impl Eq for SecretKey {}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey({})", self.public.id)
    }
}

fn not_ed25519(label: &str) -> FormatError {
    FormatError::new(label.to_lowercase(), "is not an Ed25519 key, or is damaged")
}

/// The bytes of a file's one PEM block. Text around it, and any white space in it, do no harm (RFC 7468, 2).
pub(super) fn read_pem(file: &[u8], label: &str) -> Result<Vec<u8>, FormatError> {
    let refuse = |cause: String| FormatError::new("PEM", cause);
    let unreadable = || refuse(format!("there is no line -----BEGIN {label}-----"));
    let whole = text::decode(file, &mut ParseContext::default()).map_err(|_| unreadable())?;
    let (_, block) = whole.split_once("-----BEGIN ").ok_or_else(unreadable)?;
    let (found, rest) = block.split_once("-----").ok_or_else(unreadable)?;
    if found != label {
        // A damaged first line may run on into a secret.
        let is_label =
            found.len() < 32 && found.bytes().all(|b| b.is_ascii_uppercase() || b == b' ');
        let cause = || format!("this is of the kind {found}, where the kind {label} belongs");
        return Err(if is_label { refuse(cause()) } else { unreadable() });
    }
    let (digits, after) = rest
        .split_once(&format!("-----END {label}-----"))
        .ok_or_else(|| refuse("the last line is missing".to_owned()))?;
    if after.contains("-----BEGIN ") {
        return Err(refuse("there are several blocks; give each a file of its own".to_owned()));
    }
    let digits: String = digits.split_whitespace().collect();
    BASE64_STANDARD.decode(digits).map_err(|_| refuse("the base64 is damaged".to_owned()))
}

pub(super) fn write_pem(bytes: &[u8], label: &str) -> String {
    let lines = bytes.chunks(PEM_LINE / 4 * 3).map(|line| BASE64_STANDARD.encode(line) + "\n");
    format!("-----BEGIN {label}-----\n{}-----END {label}-----\n", lines.collect::<String>())
}
