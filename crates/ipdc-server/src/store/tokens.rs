use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ipdc_wire::{FormatError, units};
use sha2::{Digest, Sha256};

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::random;

/// What a token allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Reading messages, the load and the audit log.
    Read,
    /// Publishing messages of every type but emergency.
    Publish,
    /// Publishing, changing and cancelling emergencies.
    Emergency,
    /// Submitting pushes to the gateway, and asking about its own.
    Push,
}

impl Scope {
    /// Every scope.
    pub const ALL: &[Self] = &[Self::Read, Self::Publish, Self::Emergency, Self::Push];

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["read", "publish", "emergency", "push"][self as usize]
    }
}

impl FromStr for Scope {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        units::parse_choice(
            "scope",
            text,
            &Self::ALL.iter().map(|&each| (each.name(), each)).collect::<Vec<_>>(),
        )
    }
}

/// A token has 256 random bits, so a plain hash is as good as a slow one.
pub(crate) fn hash(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

pub(crate) fn new_secret() -> String {
    format!("ipdc_{}", BASE64_URL_SAFE_NO_PAD.encode(random::<32>()))
}

/// What is known of a token.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Token {
    /// Who it is for.
    pub name: String,
    /// What it allows.
    pub scopes: Vec<Scope>,
}

fn read((name, scopes): (String, String)) -> Token {
    Token { name, scopes: scopes.split(',').filter_map(|each| each.parse().ok()).collect() }
}

impl Store {
    /// Makes a token and returns it. Only its hash is stored.
    ///
    /// # Errors
    /// If the name is taken or unusable, or the store fails.
    pub async fn create_token(&self, name: &str, scopes: &[Scope]) -> Result<String, Error> {
        if !(1..=64).contains(&name.len())
            || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte))
        {
            return Err(FormatError::bad_value(
                "token name",
                name,
                "up to 64 letters, digits and -_.@",
            )
            .into());
        }
        let (secret, scopes) =
            (new_secret(), scopes.iter().map(|each| each.name()).collect::<Vec<_>>().join(","));
        let insert =
            sqlx::query("INSERT INTO tokens VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING");
        let insert =
            insert.bind(name).bind(hash(&secret)).bind(scopes).bind(self.clock.now().unix_millis());
        let inserted = self.write(async move |db| Ok(insert.execute(db).await?)).await?;
        if inserted.rows_affected() == 1 {
            Ok(secret)
        } else {
            Err(Error::Conflict(format!("there is a token {name} already")))
        }
    }

    /// The tokens' names and scopes.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn tokens(&self) -> Result<Vec<Token>, Error> {
        Ok(self
            .read(async |db: &mut Db| {
                Ok(sqlx::query_as("SELECT name, scopes FROM tokens ORDER BY name")
                    .fetch_all(db)
                    .await?)
            })
            .await?
            .into_iter()
            .map(read)
            .collect())
    }

    /// Revokes a token. A running service refuses it within a second.
    ///
    /// # Errors
    /// If there is none of that name, or the store fails.
    pub async fn revoke_token(&self, name: &str) -> Result<(), Error> {
        let delete = sqlx::query("DELETE FROM tokens WHERE name = $1").bind(name);
        let deleted = self.write(async move |db| Ok(delete.execute(db).await?)).await?;
        if deleted.rows_affected() == 1 {
            Ok(())
        } else {
            Err(Error::NotFound(format!("there is no token {name}")))
        }
    }

    /// Each token's hash, with its name and scopes. It waits behind no handset's read.
    pub(crate) async fn grants(&self) -> Result<impl Iterator<Item = (Vec<u8>, Token)>, Error> {
        let fetch = async |db: &mut Db| {
            Ok(sqlx::query_as("SELECT hash, name, scopes FROM tokens").fetch_all(db).await?)
        };
        let rows: Vec<(Vec<u8>, String, String)> = self.tokens.run_quick(fetch).await?;
        Ok(rows.into_iter().map(|(hash, name, scopes)| (hash, read((name, scopes)))))
    }
}
