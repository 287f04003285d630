//! The console's templates.

use std::collections::BTreeMap;

use super::{Db, Store, audit};
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::template::Template;

const MAX_TEMPLATES: i64 = 200;

impl Store {
    pub(crate) async fn templates(&self) -> Result<BTreeMap<String, Template>, Error> {
        let query = sqlx::query_as("SELECT name, content FROM templates");
        let rows: Vec<(String, String)> =
            self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await?;
        let read = |(name, json): (String, String)| {
            Ok((name, serde_json::from_str(&json).map_err(Error::system("a stored template"))?))
        };
        rows.into_iter().map(read).collect()
    }

    pub(crate) async fn save_template(
        &self,
        author: Author,
        name: String,
        template: &Template,
    ) -> Result<(), Error> {
        let (now, json) =
            (self.clock.now(), serde_json::to_string(template).map_err(Error::system("JSON"))?);
        let work = async move |db: &mut Db| {
            let others = sqlx::query_scalar("SELECT COUNT(*) FROM templates WHERE name <> $1");
            let others: i64 = others.bind(&name).fetch_one(&mut *db).await?;
            if others >= MAX_TEMPLATES {
                return Err(Error::Conflict(format!(
                    "there are {MAX_TEMPLATES} templates already"
                )));
            }
            let upsert = sqlx::query(
                "INSERT INTO templates VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET content = excluded.content",
            );
            upsert.bind(&name).bind(json).execute(&mut *db).await?;
            audit::note_action(db, (now, &author, "save-template"), [0; 3], Some(name)).await
        };
        self.write(work).await
    }

    pub(crate) async fn delete_template(&self, author: Author, name: String) -> Result<(), Error> {
        let now = self.clock.now();
        let work = async move |db: &mut Db| {
            let deleted = sqlx::query("DELETE FROM templates WHERE name = $1")
                .bind(&name)
                .execute(&mut *db)
                .await?;
            if deleted.rows_affected() == 0 {
                return Err(Error::NotFound(format!("there is no template {name}")));
            }
            audit::note_action(db, (now, &author, "delete-template"), [0; 3], Some(name)).await
        };
        self.write(work).await
    }
}
