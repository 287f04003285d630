//! Containers of one message, and aggregates of several with their index (6.1.3).

mod write;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_wire::xml::Element;
use ipdc_wire::{FormatError, ParseContext};
pub(crate) use write::{as_written, emit_single};
pub use write::{emit_aggregate, emit_aggregate_of};

use crate::generic::{check_namespace, read_description};
use crate::mime::{self, Entity, Multipart};
use crate::{Description, GenericPart, InitContainer, MediaType, Part};

const CLAUSE: &str = "TS 102 832 6.1.3";

/// A transport object of any type in table 5, opened far enough to see what is in it.
///
/// Messages are read one by one, so that those which an index rules out cost nothing more, and a
/// broken one costs no other.
#[derive(Debug, Clone)]
pub struct Container {
    parts: Vec<(MediaType, Entity)>,
    by_id: HashMap<String, usize>,
    /// In order. Each message of an aggregate may have its own part of a name.
    by_location: HashMap<String, Vec<usize>>,
    entries: Vec<Entry>,
    init_parts: Vec<usize>,
    is_aggregate: bool,
}

/// One message of a [`Container`].
#[derive(Debug, Clone, Default)]
pub struct Entry {
    description: Description,
    parts: Vec<usize>,
    /// Set if it cannot be read, or its rows of the index contradict each other.
    fault: Option<FormatError>,
}

impl Container {
    /// Opens a container, an aggregate, a lone generic part or a lone init container.
    ///
    /// # Errors
    /// If the MIME structure or the index is broken, or past a limit.
    pub fn parse(
        bytes: Bytes,
        content_type: &MediaType,
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        if [MediaType::GENERIC, MediaType::INIT]
            .iter()
            .any(|each| each.matches(content_type.as_str()))
        {
            let entity = Entity::headless(bytes);
            return Ok(Self::of_parts(vec![(content_type.clone(), entity)]).into_single(0));
        }
        let limits = *context.limits();
        // Each message of an aggregate is held to `message_parts` below.
        let most = (
            "message_parts + 4 x aggregate_messages",
            limits.message_parts + 4 * limits.aggregate_messages,
        );
        let Multipart { entities, root, root_type } =
            Multipart::parse_leniently(&bytes, content_type, most, context)?;
        let root_type = root_type.map(|text| MediaType::lenient(&text));
        if root_type.is_none() {
            context.depart(CLAUSE, "a container has no type parameter");
        }
        let typed = entities.into_iter().enumerate().map(|(position, entity)| {
            let content_type =
                entity.content_type().or(root_type.clone().filter(|_| position == root));
            (content_type.unwrap_or(MediaType::OCTET_STREAM), entity)
        });
        let mut container = Self::of_parts(typed.collect());
        if let Some(fault) = container.fault_of(&[root]) {
            return Err(fault);
        }
        if container.has_type(root, &MediaType::AGGREGATE_ROOT) {
            container.read_index(root, context)?;
        } else {
            container = container.into_single(root);
        }
        for index in 0..container.entries.len() {
            let parts = &container.entries[index].parts;
            let fault = match parts.len() > limits.message_parts {
                true => {
                    Some(FormatError::over_limit("message", "message_parts", limits.message_parts))
                }
                false => container.fault_of(parts),
            };
            match fault {
                Some(fault) if container.is_aggregate => {
                    container.entries[index].fault = Some(fault)
                }
                Some(fault) => return Err(fault),
                None => {}
            }
        }
        Ok(container)
    }

    /// Whether it has an index.
    pub const fn is_aggregate(&self) -> bool {
        self.is_aggregate
    }

    /// Whether it has a generic part or an index. If not, it only holds parts of some message.
    pub fn describes_itself(&self) -> bool {
        self.is_aggregate
            || (0..self.parts.len()).any(|part| self.has_type(part, &MediaType::GENERIC))
    }

    /// Its messages.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Its init containers.
    pub fn init_containers(
        &self,
        context: &mut ParseContext,
    ) -> Vec<Result<InitContainer, FormatError>> {
        self.init_documents().map(|xml| InitContainer::parse(xml?, context)).collect()
    }

    /// Its init containers as they are written, each with its signature if it has one.
    pub fn init_documents(&self) -> impl Iterator<Item = Result<&[u8], FormatError>> {
        self.init_parts.iter().map(|&part| match self.fault_of(&[part]) {
            Some(fault) => Err(fault),
            None => Ok(&self.parts[part].1.data[..]),
        })
    }

    /// The content that `uri` refers to, for a reference whose `ContainerRef` is this container.
    pub fn find(&self, uri: &str) -> Option<(MediaType, Bytes)> {
        let part = self.resolve(uri, None).filter(|&part| self.fault_of(&[part]).is_none())?;
        Some(self.content(part))
    }

    /// By `Content-Location` (RFC 2557), `among` some parts or all, or else by `cid:` (RFC 2392).
    fn resolve(&self, uri: &str, among: Option<&[usize]>) -> Option<usize> {
        let located = self.by_location.get(&*mime::decoded(uri)).and_then(|parts| match among {
            Some(among) => among.iter().find(|part| parts.binary_search(part).is_ok()),
            None => parts.first(),
        });
        located.or_else(|| self.by_id.get(&*mime::id_of(uri))).copied()
    }

    fn of_parts(parts: Vec<(MediaType, Entity)>) -> Self {
        let ids = parts.iter().enumerate().rev();
        let by_id =
            ids.filter_map(|(part, (_, entity))| Some((entity.id()?.to_owned(), part))).collect();
        let mut by_location: HashMap<String, Vec<usize>> = HashMap::default();
        for (part, location) in parts
            .iter()
            .enumerate()
            .filter_map(|(part, (_, entity))| Some((part, entity.header("Content-Location")?)))
        {
            by_location.entry(mime::decoded(location).into_owned()).or_default().push(part);
        }
        Self {
            parts,
            by_id,
            by_location,
            entries: Vec::new(),
            init_parts: Vec::new(),
            is_aggregate: false,
        }
    }

    fn into_single(mut self, root: usize) -> Self {
        if self.has_type(root, &MediaType::INIT) {
            self.init_parts.push(root);
        } else {
            let others = (0..self.parts.len()).filter(|&part| part != root);
            self.entries.push(Entry {
                parts: [root].into_iter().chain(others).collect(),
                ..Entry::default()
            });
        }
        self
    }

    fn fault_of(&self, parts: &[usize]) -> Option<FormatError> {
        parts.iter().find_map(|&part| self.parts[part].1.fault.clone())
    }

    fn has_type(&self, part: usize, media_type: &MediaType) -> bool {
        media_type.matches(self.parts[part].0.as_str())
    }

    fn content(&self, part: usize) -> (MediaType, Bytes) {
        (self.parts[part].0.clone(), self.parts[part].1.data.clone())
    }

    fn read_index(&mut self, root: usize, context: &mut ParseContext) -> Result<(), FormatError> {
        let index = Element::parse_root(&self.parts[root].1.data, "MultipartIndex", context)?;
        check_namespace(&index, CLAUSE, context);
        self.is_aggregate = true;
        let mut entry_of = HashMap::default();
        let mut listed = vec![false; self.parts.len()];
        for row in index
            .children()
            .iter()
            .filter(|row| matches!(row.name(), "MessagePart" | "InitContainer"))
        {
            let read = read_description(row, context)
                .and_then(|each| Ok((each, self.locate(row, &mut listed)?)));
            let (description, part) = match read {
                Ok(read) => read,
                Err(error) => {
                    context.depart(CLAUSE, format!("a row of the index is ignored: {error}"));
                    continue;
                }
            };
            if row.name() == "InitContainer" {
                self.init_parts.push(part);
            } else if description.id.is_some() || self.has_type(part, &MediaType::GENERIC) {
                // Without an ID in the index, only a generic part can say which message it is.
                let alone = description.id.is_none().then_some(part);
                let identity =
                    (description.notification_type, description.id, description.version, alone);
                let entry = *entry_of.entry(identity).or_insert(self.entries.len());
                self.entries.resize_with(self.entries.len().max(entry + 1), Entry::default);
                let entry = &mut self.entries[entry];
                entry.fault = entry.fault.take().or(entry.description.merge(&description).err());
                entry.parts.push(part);
            }
        }
        let limit = context.limits().aggregate_messages;
        if self.entries.len() > limit {
            return Err(FormatError::over_limit("aggregate", "aggregate_messages", limit));
        }
        Ok(())
    }

    /// Finds a row's part, and gives it the headers that only the index has.
    fn locate(&mut self, row: &Element, listed: &mut [bool]) -> Result<usize, FormatError> {
        let by_id =
            row.attribute("Content-ID").and_then(|id| self.by_id.get(&*mime::id_of(id)).copied());
        let part =
            by_id.or(row.number("Content-Position")?).filter(|&part| part < self.parts.len());
        let part =
            part.ok_or_else(|| FormatError::new("Content-ID", "names no part of the aggregate"))?;
        let (content_type, entity) = &mut self.parts[part];
        if std::mem::replace(&mut listed[part], true) {
            // Messages may share a media object, but reading one part many times would amplify.
            let is_read =
                MediaType::is_notification(content_type.as_str()) || row.name() == "InitContainer";
            return if is_read {
                Err(FormatError::new("Content-ID", "is listed twice"))
            } else {
                Ok(part)
            };
        }
        if let (None, Some(listed_type)) = (entity.content_type(), row.attribute("Content-Type")) {
            *content_type = MediaType::lenient(listed_type);
        }
        const ENCODING: &str = "Content-Transfer-Encoding";
        if let (None, Some(encoding)) = (entity.header(ENCODING), row.attribute(ENCODING)) {
            match mime::undo_transfer_encoding(encoding, entity.data.clone()) {
                Ok(data) => entity.data = data,
                Err(error) => entity.fault = Some(error),
            }
        }
        if let (None, Some(id)) = (entity.id(), row.attribute("Content-ID")) {
            self.by_id.insert(mime::id_of(id).into_owned(), part);
        }
        Ok(part)
    }
}

impl Entry {
    /// What the aggregate's index says of the message. Nothing, outside an aggregate.
    pub const fn description(&self) -> &Description {
        &self.description
    }

    /// Reads the generic part, and gives its references the content that `container` has for them.
    ///
    /// # Errors
    /// If the generic part is malformed, or disagrees with the index.
    pub fn read(
        &self,
        container: &Container,
        context: &mut ParseContext,
    ) -> Result<GenericPart, FormatError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let mut unclaimed = self.parts.clone();
        let generic =
            unclaimed.iter().position(|&part| container.has_type(part, &MediaType::GENERIC));
        let generic = generic.map(|position| unclaimed.remove(position));
        let mut message = match generic {
            Some(part) => GenericPart::parse(&container.parts[part].1.data, context)?,
            None => GenericPart::default(),
        };
        message.description.merge(&self.description)?;

        for reference in message.payload.iter_mut().chain(&mut message.media) {
            let found = container.resolve(reference.uri().unwrap_or_default(), Some(&self.parts));
            if let Some(part) = found.filter(|&part| Some(part) != generic) {
                container.fault_of(&[part]).map_or(Ok(()), Err)?;
                unclaimed.retain(|&each| each != part);
                let (content_type, data) = container.content(part);
                reference.fill(content_type, data);
            }
        }
        // References are optional: what none names is the payload, and after that media.
        for part in unclaimed {
            let (content_type, entity) = &container.parts[part];
            let mut content = Part::new(content_type.clone(), entity.data.clone());
            let uri = entity.header("Content-Location").map(str::to_owned);
            if let Some(uri) = uri.or(entity.id().map(|id| format!("cid:{id}"))) {
                content = content.with_uri(uri);
            }
            match message.payload {
                None => message.payload = Some(content),
                Some(_) => message.media.push(content),
            }
        }
        Ok(message)
    }
}
