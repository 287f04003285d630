use bytes::Bytes;
use ipdc_notify::MediaType;
use ipdc_wire::xml::Writer;
use ipdc_wire::{Timestamp, text};

use super::{Method, State, Status, Version};

/// What has become of a push at one address.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// As the initiator wrote it. `None` where it is about the whole push.
    pub address: Option<String>,
    /// Its state.
    pub state: State,
    /// Why.
    pub status: Status,
    /// Since when.
    pub time: Timestamp,
    /// How it was delivered, if it was.
    pub method: Option<Method>,
}

impl Report {
    /// A report on what was not delivered.
    pub const fn new(
        address: Option<String>,
        state: State,
        status: Status,
        time: Timestamp,
    ) -> Self {
        Self { address, state, status, time, method: None }
    }

    fn write(&self, xml: &mut Writer) {
        status(
            xml.attribute("message-state", self.state.name())
                .attribute("event-time", &format!("{:.0}", self.time)),
            &self.status,
        );
        address(xml, self.address.as_deref());
        self.method.iter().for_each(|method| {
            _ = xml.start("quality-of-service").attribute("delivery-method", method.name()).end()
        });
    }
}

/// What a gateway sends to an initiator.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// `application/xml`, or `multipart/related` where there is a second entity.
    pub content_type: MediaType,
    /// The HTTP body.
    pub body: Bytes,
}

impl Reply {
    fn new(version: Version, name: &'static str, fill: impl FnOnce(&mut Writer)) -> Self {
        let (id, file) = if version == Version::One { ("PAP", "1.0") } else { ("PAP 2.0", "2.0") };
        let mut xml = Writer::appending(format!(
            "<?xml version=\"1.0\"?>\n<!DOCTYPE pap PUBLIC \"-//WAPFORUM//DTD {id}//EN\" \"http://www.wapforum.org/DTD/pap_{file}.dtd\">\n"
        ));
        fill(xml.start("pap").start(name));
        Self { content_type: MediaType::lenient("application/xml"), body: xml.finish().into() }
    }

    /// `push-response`.
    pub fn submitted(version: Version, push_id: &str, now: Timestamp, result: &Status) -> Self {
        Self::new(version, "push-response", |xml| {
            status(
                xml.attribute("push-id", push_id)
                    .attribute("reply-time", &format!("{now:.0}"))
                    .start("response-result"),
                result,
            )
        })
    }

    /// `cancel-response`.
    pub fn cancelled(version: Version, push_id: &str, results: &[Report]) -> Self {
        Self::new(version, "cancel-response", |xml| {
            xml.attribute("push-id", push_id);
            for result in results {
                status(xml.start("cancel-result"), &result.status);
                address(xml, result.address.as_deref());
                xml.end();
            }
        })
    }

    /// `statusquery-response`.
    pub fn status(version: Version, push_id: &str, results: &[Report]) -> Self {
        Self::new(version, "statusquery-response", |xml| {
            xml.attribute("push-id", push_id);
            for result in results {
                result.write(xml.start("statusquery-result"));
                xml.end();
            }
        })
    }

    /// `resultnotification-message`.
    pub fn result(version: Version, push_id: &str, received: Timestamp, report: &Report) -> Self {
        Self::new(version, "resultnotification-message", |xml| {
            report.write(
                xml.attribute("push-id", push_id)
                    .attribute("received-time", &format!("{received:.0}")),
            )
        })
    }

    /// `ccq-response`. A terminal's `accepted` media types follow it as a UAProf profile.
    pub fn capabilities(
        version: Version,
        query_id: &str,
        client: Option<&str>,
        result: &Status,
        accepted: &[String],
    ) -> Self {
        let reply = Self::new(version, "ccq-response", |xml| {
            status(xml.optional("query-id", Some(query_id).filter(|id| !id.is_empty())), result);
            address(xml, client);
        });
        if accepted.is_empty() {
            return reply;
        }
        let mut xml = Writer::document();
        xml.start("rdf:RDF").attribute("xmlns:rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#");
        xml.attribute("xmlns:prf", "http://www.wapforum.org/profiles/UAPROF/ccppschema-20010430#");
        xml.start("rdf:Description")
            .attribute("rdf:ID", "PushCharacteristics")
            .start("prf:Push-Accept")
            .start("rdf:Bag");
        accepted.iter().for_each(|each| _ = xml.leaf("rdf:li", each));
        reply.followed_by(&MediaType::lenient("application/xml"), xml.finish().as_bytes())
    }

    /// `badmessage-response`, which quotes the start of the request.
    pub fn bad_message(request: &[u8], result: &Status) -> Self {
        let fragment = text::excerpt(&String::from_utf8_lossy(&request[..request.len().min(400)]));
        Self::new(Version::Two, "badmessage-response", |xml| {
            status(xml.attribute("bad-message-fragment", &fragment), result)
        })
    }

    /// With a second entity, such as a terminal's response.
    #[must_use]
    pub fn followed_by(self, content_type: &MediaType, content: &[u8]) -> Self {
        let occurs = |boundary: &String| {
            [&self.body, content].iter().any(|each| {
                each.windows(boundary.len()).any(|window| window == boundary.as_bytes())
            })
        };
        // Drawn at random, so that no content can be made to hold every one that is tried.
        let mut candidates = std::iter::repeat_with(|| {
            format!("pap-{:x}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0))
        });
        let boundary = candidates.find(|each| !occurs(each)).expect("the candidates never end");
        let head = |content_type| {
            format!("\r\n--{boundary}\r\nContent-Type: {content_type}\r\n\r\n").into_bytes()
        };
        let body = [
            &head(&self.content_type)[2..],
            &self.body,
            &head(content_type),
            content,
            format!("\r\n--{boundary}--\r\n").as_bytes(),
        ]
        .concat();
        Self {
            content_type: MediaType::lenient(&format!(
                "multipart/related; boundary={boundary}; type=\"application/xml\""
            )),
            body: body.into(),
        }
    }
}

fn status(xml: &mut Writer, Status(code, description): &Status) {
    xml.number("code", code.0)
        .optional("desc", Some(description.as_str()).filter(|text| !text.is_empty()));
}

fn address(xml: &mut Writer, address: Option<&str>) {
    address
        .iter()
        .for_each(|address| _ = xml.start("address").attribute("address-value", address).end());
}
