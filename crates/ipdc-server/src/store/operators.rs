//! Which wake-up server serves each mobile network.

use ipdc_push::MobileNetwork;
use ipdc_wire::FormatError;
use url::Url;

use super::{Db, Store};
use crate::model::error::Error;

/// A mobile network that has a wake-up server.
#[derive(Clone)]
pub struct Operator {
    /// The network.
    pub network: MobileNetwork,
    /// Its wake-up server.
    pub url: Url,
    pub(crate) secret: String,
}

impl std::fmt::Debug for Operator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} at {}", self.network, self.url)
    }
}

fn read((network, url, secret): (String, String, String)) -> Option<Operator> {
    Some(Operator { network: network.parse().ok()?, url: url.parse().ok()?, secret })
}

pub(crate) fn check_secret(secret: &str) -> Result<(), FormatError> {
    if secret.len() >= 16 && secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(());
    }
    Err(FormatError::new("secret", "must be 16 or more ASCII characters, with no spaces"))
}

impl Store {
    /// Has the handsets of a network woken through the wake-up server at `url`, from now on.
    ///
    /// # Errors
    /// If the URL is not HTTP, the secret is too short, or the store fails.
    pub async fn set_operator(
        &self,
        network: &MobileNetwork,
        url: &Url,
        secret: &str,
    ) -> Result<(), Error> {
        if !matches!(url.scheme(), "http" | "https") {
            return Err(FormatError::bad_value("URL", url.as_str(), "http:// or https://").into());
        }
        check_secret(secret)?;
        let upsert = sqlx::query(
            "INSERT INTO operators VALUES ($1, $2, $3) \
             ON CONFLICT (network) DO UPDATE SET url = excluded.url, secret = excluded.secret",
        );
        let upsert = upsert.bind(network.to_string()).bind(url.as_str()).bind(secret);
        self.write(async move |db| Ok(upsert.execute(db).await?)).await?;
        Ok(())
    }

    /// Ends that. Its handsets keep their connections open once they have made a new one.
    ///
    /// # Errors
    /// If the network has no wake-up server, or the store fails.
    pub async fn remove_operator(&self, network: &MobileNetwork) -> Result<(), Error> {
        let delete =
            sqlx::query("DELETE FROM operators WHERE network = $1").bind(network.to_string());
        match self.write(async move |db| Ok(delete.execute(db).await?)).await?.rows_affected() {
            0 => Err(Error::NotFound(format!("{network} has no wake-up server"))),
            _ => Ok(()),
        }
    }

    /// The networks, and their wake-up servers.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn operators(&self) -> Result<Vec<Operator>, Error> {
        let rows = self
            .read(async |db: &mut Db| {
                Ok(sqlx::query_as("SELECT * FROM operators ORDER BY network").fetch_all(db).await?)
            })
            .await?;
        Ok(rows.into_iter().filter_map(read).collect())
    }

    pub(crate) async fn operator(
        &self,
        network: &MobileNetwork,
    ) -> Result<Option<Operator>, Error> {
        let query = sqlx::query_as("SELECT * FROM operators WHERE network = $1");
        Ok(self
            .read(async |db: &mut Db| {
                Ok(query.bind(network.to_string()).fetch_optional(db).await?)
            })
            .await?
            .and_then(read))
    }
}
